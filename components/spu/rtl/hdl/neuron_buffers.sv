// NBin (neurons, errors and stored ε) and NBout's results. Each has banks of its own, so a step's reads never
// meet. The DMA engine has every port that the SPU leaves free.
module neuron_buffers
  import spu_pkg::*;
#(
    parameter int WORDS = 16384,  // of neurons, of errors and of results
    parameter int EPSILON_WORDS = 16384  // in a design that stores no ε, these serve max pooling alone
) (
    input logic clk,
    input access_t neuron_read,
    input access_t error_read,
    input logic keeps_errors,
    input access_t result_read,
    input access_t epsilon_read,
    output word_t neurons[PES],
    output word_t errors[PES],
    output word_t results[PES],
    output word_t epsilons[PES],

    input access_t result_write,
    input word_t new_results[PES],
    input access_t epsilon_write,
    input word_t new_epsilons[PES],

    input transfer_t transfer,  // what it reads comes out of `results` or `epsilons`
    input word_t transfer_words[PES]
);
  function automatic access_t port(access_t own, buffer_e buffer, logic writes);
    return own.lanes == 0 && transfer.buffer == buffer && transfer.writes == writes ? transfer.access : own;
  endfunction

  word_t result_words[PES], epsilon_words[PES];
  assign result_words = result_write.lanes != 0 ? new_results : transfer_words;
  assign epsilon_words = epsilon_write.lanes != 0 ? new_epsilons : transfer_words;

  banked_buffer #(word_t, WORDS) neuron_banks (
      .clk, .keeps(1'b0), .read(neuron_read), .read_words(neurons),
      .write(port('0, NEURONS, 1)), .write_words(transfer_words)
  );
  banked_buffer #(word_t, WORDS) error_banks (
      .clk, .keeps(keeps_errors), .read(error_read), .read_words(errors),
      .write(port('0, ERRORS, 1)), .write_words(transfer_words)
  );
  banked_buffer #(word_t, WORDS) result_banks (
      .clk, .keeps(1'b0), .read(port(result_read, RESULTS, 0)), .read_words(results),
      .write(port(result_write, RESULTS, 1)), .write_words(result_words)
  );
  banked_buffer #(word_t, EPSILON_WORDS) epsilon_banks (
      .clk, .keeps(1'b0), .read(port(epsilon_read, EPSILONS, 0)), .read_words(epsilons),
      .write(port(epsilon_write, EPSILONS, 1)), .write_words(epsilon_words)
  );
endmodule
