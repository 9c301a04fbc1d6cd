// Finds a step's weights in the WPB. Stored ε and gradient sums lie in the same way. One cycle.
module weight_address
  import spu_pkg::*, control_pkg::*;
(
    input logic clk,
    input command_t command,
    input plan_t plan,
    input weight_point_t point,
    output access_t access
);
  always_ff @(posedge clk) begin
    access.lanes <= point.lanes;
    if (point.lanes != 0) begin
      automatic logic grid = plan.generator_input_bits != 0;
      automatic logic over_inputs = plan.operation == BACKWARD && !plan.loads_kernels && plan.pes.input_span != 1;
      automatic address_t column_step = grid || over_inputs ? command.input_pitch : command.row_pitch;
      access.base <= address_t'(point.row) * command.row_pitch + address_t'(point.input_index) * command.input_pitch
          + address_t'(point.tap);
      access.row_step <= grid ? command.row_pitch : column_step << 2;
      access.column_step <= column_step;
    end
  end
endmodule
