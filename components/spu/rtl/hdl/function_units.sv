// A sampler, a DPU and an updater beside each GRNG.
module function_units
  import spu_pkg::*;
(
    input logic clk,
    input formats_t formats,
    input logic learns,

    // Stage 4
    input lanes_t lanes,
    input parameter_t parameters[PES],
    input epsilon_t epsilons[PES],

    // Stage 6
    output word_t weights[PES],
    output lanes_t saturated_weights,
    input rounded_t likelihoods[PES],

    // Stages 7 and 8
    output lanes_t saturated_gradients,
    output gradient_t mu_gradients[PES],
    output logic signed [33:0] sigma_gradients[PES]
);
  formats_t built;
  assign built = as_built(formats);

  lanes_t lanes_5, lanes_6, lanes_7;
  always_ff @(posedge clk) {lanes_5, lanes_6, lanes_7} <= {learns ? lanes : '0, lanes_5, lanes_6};

  for (genvar p = 0; p < PES; p++) begin : units
    epsilon_t epsilon_5, epsilon_6, epsilon_7;
    word_t sigma_5, sigma_6, sigma_7;
    gradient_t gradient;

    always_ff @(posedge clk)
      if (learns) begin
        {epsilon_7, epsilon_6, epsilon_5} <= {epsilon_6, epsilon_5, epsilons[p]};
        {sigma_7, sigma_6, sigma_5} <= {sigma_6, sigma_5, parameters[p].sigma};
      end

    sampler sampler (
        .clk, .sample_shift(built.sample_shift), .samples(lanes[p]), .parameters(parameters[p]),
        .epsilon(epsilons[p]), .weight(weights[p]), .saturates(saturated_weights[p])
    );
    dpu dpu (
        .clk, .has_prior(built.has_prior), .prior_shift(built.prior_shift), .derives(lanes_6[p]),
        .weight(weights[p]), .likelihood(likelihoods[p]), .gradient, .saturates(saturated_gradients[p])
    );
    updater updater (
        .clk, .has_entropy(built.has_entropy), .entropy_exponent(built.entropy_exponent), .updates(lanes_7[p]),
        .gradient, .epsilon(epsilon_7), .sigma(sigma_7), .mu_gradient(mu_gradients[p]),
        .sigma_gradient(sigma_gradients[p])
    );
  end
endmodule
