// NBout's 48-bit partial sums: a bank for each PE, with a read and a write a cycle. A read takes one cycle.
//
// The PEs finish 16, 4 or 1 sums at a time, and these lie side by side. A sum that is needed again before the
// banks can return it comes through a bypass.
module sum_buffer
  import spu_pkg::*, control_pkg::*;
#(
    parameter int WORDS = 8192
) (
    input logic clk,
    input reduction_e reduction,
    input logic reads,
    input address_t read_address,
    output sum_t read_sums[PES],
    input logic writes,
    input address_t write_address,
    input sum_t write_sums[PES]
);
  localparam int ENTRY_BITS = $clog2(WORDS / PES);

  logic [3:0] within_group;  // the bits of a bank's number that count among the sums of one cycle
  assign within_group = reduction == CHAIN ? 4'b0000 : reduction == NO_REDUCTION ? 4'b1111 : 4'b0011;

  sum_t banks_out[PES], written_sums[PES];
  address_t awaited_address;
  logic awaited, just_written;

  for (genvar bank = 0; bank < PES; bank++) begin : banks
    block_ram #($bits(sum_t), WORDS / PES) ram (
        .clk, .reads, .read_address(read_address[4+:ENTRY_BITS]), .read_word(banks_out[bank]),
        .writes(writes && (4'(bank) & ~within_group) == write_address[3:0]),
        .write_address(write_address[4+:ENTRY_BITS]), .write_word(write_sums[4'(bank)&within_group])
    );
  end

  always_ff @(posedge clk) begin
    {awaited, awaited_address} <= {reads, read_address};
    just_written <= writes && write_address == read_address;
    if (writes) written_sums <= write_sums;
  end

  always_comb
    if (!awaited) read_sums = '{default: '0};
    else if (writes && write_address == awaited_address) read_sums = write_sums;
    else if (just_written) read_sums = written_sums;
    else
      for (int pe = 0; pe < PES; pe++)
        read_sums[pe] = banks_out[4'(pe)|(pe == 0 ? awaited_address[3:0] : pe < SIDE ? {awaited_address[3:2], 2'b0} : '0)];
endmodule
