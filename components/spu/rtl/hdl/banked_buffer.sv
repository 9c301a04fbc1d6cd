// Sixteen banks of block RAM behind a crossbar, with one read and one write of up to 16 words a cycle.
//
// An access's steps keep its lanes in different banks (see access_t). The crossbar then needs only two levels of
// 4-way multiplexers: a column of lanes takes a column of banks, and each lane a bank within it.
// A read takes two cycles: one in the banks and one in the crossbar. Lanes that it leaves out give 0.
module banked_buffer
  import spu_pkg::*;
#(
    parameter type T = word_t,
    parameter int WORDS = 16384
) (
    input logic clk,
    input access_t read,
    input logic keeps,  // the last words stay; this comes a cycle after a read would
    output T read_words[PES],
    input access_t write,
    input T write_words[PES]
);
  localparam int DEPTH = WORDS / PES;
  typedef logic [$clog2(DEPTH)-1:0] entry_t;

  // Multiplying by an odd step undoes itself modulo 4, so these find the lane that a bank serves.
  function automatic logic [1:0] lane_column(access_t access, logic [1:0] bank_column);
    return (bank_column - access.base[1:0]) * access.column_step[1:0];
  endfunction

  function automatic logic [1:0] lane_row(logic [1:0] top_bank_row, logic [1:0] step, logic [1:0] bank_row);
    return (bank_row - top_bank_row) * step;
  endfunction

  function automatic address_t stepped(address_t from, logic [1:0] times, address_t step);
    return from + (times[0] ? step : '0) + (times[1] ? step << 1 : '0);
  endfunction

  // ---- From lanes to banks ----

  lanes_t reads, writes;
  entry_t read_entries[PES], write_entries[PES];
  T banks_in[PES], banks_out[PES];
  logic [1:0] top_bank_rows[SIDE], read_top_bank_rows[SIDE];

  always_comb begin
    address_t top;
    logic [1:0] i, j;
    {top, i, j, reads} = '0;
    read_entries = '{default: 'x};
    top_bank_rows = '{default: 'x};
    if (read.lanes != 0)
      for (int column = 0; column < SIDE; column++) begin
        j = lane_column(read, 2'(column));
        top = stepped(read.base, j, read.column_step);
        top_bank_rows[column] = top[3:2];
        for (int row = 0; row < SIDE; row++) begin
          i = lane_row(top[3:2], read.row_step[3:2], 2'(row));
          reads[row*SIDE+column] = read.lanes[{i, j}];
          read_entries[row*SIDE+column] = entry_t'(stepped(top, i, read.row_step) >> 4);
        end
      end
  end

  always_comb begin
    address_t top;
    logic [1:0] i, j;
    T column_words[SIDE];
    {top, i, j, writes} = '0;
    column_words = '{default: 'x};
    write_entries = '{default: 'x};
    banks_in = '{default: 'x};
    if (write.lanes != 0)
      for (int column = 0; column < SIDE; column++) begin
        j = lane_column(write, 2'(column));
        top = stepped(write.base, j, write.column_step);
        for (int row = 0; row < SIDE; row++) column_words[row] = write_words[{2'(row), j}];
        for (int row = 0; row < SIDE; row++) begin
          i = lane_row(top[3:2], write.row_step[3:2], 2'(row));
          writes[row*SIDE+column] = write.lanes[{i, j}];
          write_entries[row*SIDE+column] = entry_t'(stepped(top, i, write.row_step) >> 4);
          banks_in[row*SIDE+column] = column_words[i];
        end
      end
  end

  for (genvar bank = 0; bank < PES; bank++) begin : banks
    block_ram #($bits(T), DEPTH) ram (
        .clk, .reads(reads[bank]), .read_address(read_entries[bank]), .read_word(banks_out[bank]),
        .writes(writes[bank]), .write_address(write_entries[bank]), .write_word(banks_in[bank])
    );
  end

  // ---- From banks to lanes ----

  lanes_t read_lanes;
  logic [1:0] first_bank_column, bank_column_step, bank_row_step;

  always_ff @(posedge clk) begin
    read_lanes <= read.lanes;
    if (read.lanes != 0) begin
      read_top_bank_rows <= top_bank_rows;
      {first_bank_column, bank_column_step, bank_row_step} <= {read.base[1:0], read.column_step[1:0], read.row_step[3:2]};
    end
    if (read_lanes == 0 && !keeps) read_words <= '{default: '0};
    if (read_lanes != 0)
      for (int i = 0; i < SIDE; i++) begin
        automatic T row_words[SIDE];
        for (int column = 0; column < SIDE; column++)
          row_words[column] = banks_out[{read_top_bank_rows[column] + 2'(i) * bank_row_step, 2'(column)}];
        for (int j = 0; j < SIDE; j++)
          read_words[i*SIDE+j] <= read_lanes[i*SIDE+j] ? row_words[first_bank_column+2'(j)*bank_column_step] : '0;
      end
  end
endmodule
