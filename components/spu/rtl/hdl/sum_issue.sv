// Turns a step of the PE nest into what the accumulators do, and where its partial sums or results lie.
//
// Partial sums lie in NBout in the order in which the nest first meets them, so a counter finds them.
module sum_issue
  import spu_pkg::*, control_pkg::*;
#(
    parameter int SUM_WORDS = 8192
) (
    input logic clk,
    input command_t command,
    input plan_t plan,
    input logic begins,
    input step_t step,
    input loops_t turning,
    input logic issues,
    output logic overflow,  // the tile has more partial sums than NBout holds
    output point_t point,
    output sum_order_t order
);
  address_t address  /* verilator public_flat_rd */;
  address_t chunk_address, group_address;

  function automatic index_t result_pixel(index_t stride, axis_step_t at);
    return plan.pes.phased ? at.phase + at.pixel * stride : at.pixel;
  endfunction

  always_ff @(posedge clk) begin
    point.lanes <= '0;
    if (begins) begin
      {address, chunk_address, group_address, overflow} <= '0;
    end else if (issues) begin
      automatic loops_t returns = plan.summed & ~plan.stay;  // the loops that come back to a sum
      automatic loops_t chunks = returns & ~only(ROW_BLOCK);
      automatic logic closes = covers(step.last, plan.stay);
      automatic logic whole = closes && command.last && covers(step.last, returns);
      automatic logic spills = closes && !whole && !step.tapless;
      automatic address_t width = plan.reduction == CHAIN ? 1 : address_t'(plan.reduction == NO_REDUCTION ? PES : SIDE);
      automatic address_t next = closes && !step.tapless ? address + width : address;
      automatic logic by_input = plan.operation == BACKWARD;

      order <= '{
          opens: covers(step.first, plan.stay), whole: whole, spills: spills, sum_address: address,
          fresh: step.tapless || (command.first && covers(step.first, returns)),
          tap: word_t'(step.y.tap * command.x.kernel + step.x.tap)
      };
      if (whole && plan.operation != GRADIENT)
        point <= '{
            patch: plan.pes.pixel_span != 1,
            lanes: plan.pes.pixel_span != 1 ? '1 : by_input ? step.input_lanes : step.row_lanes,
            channel: by_input ? step.group_input + step.input_index : step.row,
            y: result_pixel(command.y.stride, step.y), x: result_pixel(command.x.stride, step.x)
        };

      if (spills && 32'(address) >= SUM_WORDS - PES) overflow <= 1'b1;
      if (returns[ROW_BLOCK] && turning[ROW_BLOCK] && !step.last[ROW_BLOCK]) begin
        {address, chunk_address} <= {group_address, group_address};
      end else if ((turning & chunks) != 0 && !covers(step.last, chunks)) begin
        address <= chunk_address;
      end else begin
        address <= next;
        if ((turning & chunks) != 0) chunk_address <= next;
        if (turning[GROUP]) group_address <= next;
      end
    end
  end
endmodule
