// Finds a point of a map in its buffer, and drops the lanes that fall on padding. One cycle.
module map_address
  import spu_pkg::*;
(
    input logic clk,
    input map_layout_t layout,
    input point_t point,
    output access_t access
);
  function automatic logic [SIDE-1:0] on_the_map(index_t first, index_t spacing, index_t size);
    logic [SIDE-1:0] present;
    for (int pe = 0; pe < SIDE; pe++) present[pe] = $unsigned(first + index_t'(pe) * spacing) < $unsigned(size);
    return present;
  endfunction

  function automatic address_t low_bits(index_t pixel, logic [2:0] split);
    return address_t'(pixel) & ~('1 << split);
  endfunction

  always_ff @(posedge clk) begin
    access.lanes <= '0;
    if (point.lanes != 0) begin
      automatic logic [SIDE-1:0] rows = on_the_map(point.y, layout.y.spacing, layout.y.size);
      automatic logic [SIDE-1:0] columns = on_the_map(point.x, layout.x.spacing, layout.x.size);
      automatic address_t part = low_bits(point.y, layout.y.split) << layout.x.split | low_bits(point.x, layout.x.split);
      automatic index_t y = point.y >>> layout.y.split, x = point.x >>> layout.x.split;
      access.base <= address_t'(y) * layout.y.pitch + address_t'(x) * layout.x.pitch
          + part * address_t'(layout.channels) + address_t'(point.channel);
      access.row_step <= point.patch ? layout.y.step : address_t'(SIDE);
      access.column_step <= point.patch ? layout.x.step : 1;
      access.lanes <= point.lanes & (point.patch ? crossing(rows, columns) : {PES{rows[0] && columns[0]}});
    end
  end
endmodule
