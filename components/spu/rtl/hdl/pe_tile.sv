// 4×4 PEs, with what sums across them: MN's adder trees, or the chain of RC's reversed dense BW.
//
// Tree k ends in the accumulator of PE k. The chain runs through the accumulators from PE 15 down to PE 0, and
// each PE's product waits until the sum comes by.
module pe_tile
  import spu_pkg::*, control_pkg::*;
#(
    parameter mapping_e MAPPING = RC,
    parameter bit REVERSES = 1
) (
    input logic clk,
    input reduction_e reduction,
    input logic compares,
    input formats_t formats,

    // Stage 6
    input logic takes,
    input move_e move,
    input logic on_bias,
    input word_t neurons[PES],
    input word_t edge_neurons[SIDE],
    input word_t weights[PES],

    // Stage 8 and the reduction's cycles
    input logic accumulates,
    input logic opens,
    input sum_t partial_sums[PES],
    input lanes_t on_the_map,
    input word_t tap,
    output sum_t sums[PES],
    output word_t winners[PES]
);
  localparam bit HAS_TREES = MAPPING == MN, HAS_CHAIN = MAPPING != MN && REVERSES;

  neuron_t reg_h[PES];
  word_t reg_v[PES];
  product_t products[PES];
  sum_t row_totals[SIDE], column_totals[SIDE];
  formats_t built;
  assign built = as_built(formats);
  logic chains;
  assign chains = HAS_CHAIN && reduction == CHAIN;

  if (HAS_TREES) begin : row_trees
    adder_trees trees (.clk, .products, .totals(row_totals));
  end else begin : no_row_trees
    assign row_totals = '{default: '0};
  end
  if (HAS_TREES && REVERSES) begin : column_trees
    adder_trees #(.ALONG_COLUMNS(1)) trees (.clk, .products, .totals(column_totals));
  end else begin : no_column_trees
    assign column_totals = '{default: '0};
  end

  for (genvar p = 0; p < PES; p++) begin : pes
    localparam int WAIT = PES - 1 - p;
    sum_t term, passed_on, chained_term;
    logic is_link;  // of the chain; PE 0 is its end, and accumulates as usual
    assign is_link = chains && p > 0;

    if (HAS_CHAIN && WAIT > 0) begin : link
      logic signed [31:0] waiting[WAIT];
      always_ff @(posedge clk)
        if (chains) begin
          for (int stage = WAIT - 1; stage > 0; stage--) waiting[stage] <= waiting[stage-1];
          waiting[0] <= 32'(products[p]);
        end
      assign passed_on = sums[p+1];
      assign chained_term = sum_t'(waiting[WAIT-1]) + (p == 0 ? passed_on : 0);
    end else begin : no_link
      assign {passed_on, chained_term} = {48'sd0, sum_t'(products[p])};
    end

    always_comb
      if (chains) term = chained_term;
      else if (HAS_TREES && p < SIDE && reduction == ROW_TREES) term = row_totals[p%SIDE];
      else if (HAS_TREES && p < SIDE && reduction == COLUMN_TREES) term = column_totals[p%SIDE];
      else term = sum_t'(products[p]);

    pe pe (
        .clk, .takes, .move(MAPPING == MN ? LOAD : move),
        .arriving(on_bias ? 22'sd1 <<< built.activation_fraction : neuron_t'(neurons[p])),
        .from_right(p % SIDE == SIDE - 1 ? edge_neurons[p/SIDE] : word_t'(reg_h[(p+1)%PES])),
        .from_below(p / SIDE == SIDE - 1 ? neurons[p] : reg_v[(p+SIDE)%PES]),
        .weight(weights[p]), .reg_h(reg_h[p]), .reg_v(reg_v[p]), .product(products[p]),
        .accumulates(accumulates || is_link), .opens(opens || is_link), .start(is_link ? passed_on : partial_sums[p]),
        .term, .compares, .on_the_map(on_the_map[p]), .tap, .sum(sums[p]), .winner(winners[p])
    );
  end
endmodule
