// Decodes a tile command: which loops lie across the PEs, in which order the rest run, and how the crossbar
// is set. Every dataflow is a setting of the same two loop nests.
module planner
  import spu_pkg::*, control_pkg::*;
#(
    parameter mapping_e MAPPING = RC,
    parameter bit REVERSES = 1
) (
    input logic clk,
    input logic decode,
    input logic second_pass,
    input command_t command,
    output plan_t plan
);
  localparam index_t FOUR = index_t'(SIDE), SIXTEEN = index_t'(PES);

  function automatic plan_t decoded();
    plan_t p = '0;
    logic weighted = command.operation inside {FORWARD, BACKWARD, GRADIENT};
    logic grid = MAPPING == MN && weighted;
    logic held = MAPPING == RC_PLUS && command.dataflow == HELD;
    logic patch = !grid && command.dataflow == PATCH;
    logic reversed = REVERSES && command.source == SHIFT_BACKWARD;
    logic one_tap = command.y.kernel == 1 && command.x.kernel == 1;
    logic strided = command.y.stride > 1 || command.x.stride > 1;
    index_t channel_span = grid ? FOUR : patch ? 1 : SIXTEEN;

    p.finds_winners = command.operation == UNPOOL && !second_pass;
    p.operation = p.finds_winners ? POOL : command.operation;
    p.generates = weighted && (reversed || command.source == SHIFT_FORWARD);
    p.generator_row_bits = grid ? 2 : patch && MAPPING == RC ? 0 : 4;
    p.generator_input_bits = grid ? 2 : 0;
    p.neuron_route = grid ? BY_COLUMN : patch || !weighted ? DIRECT : BROADCAST;
    p.weight_route = patch && weighted ? BROADCAST : DIRECT;

    p.pes = '{
            order: FW_ORDER, descends: 0, aligned: p.generates, phased: 0, bias: 0,
            row_block: index_t'(1) << p.generator_row_bits, row_chunk: WHOLE, row_span: channel_span,
            input_chunk: WHOLE, input_span: grid ? FOUR : 1,
            chunk_y: WHOLE, chunk_x: WHOLE, pixel_span: patch ? FOUR : 1, tap_span: 1
        };
    // The weight nest follows the GRNGs, and has no pixels.
    p.weights = p.pes;
    p.weights.order = WEIGHT_ORDER;
    p.weights.descends = 1;

    unique case (p.operation)
      FORWARD, POOL: begin
        p.pes.bias = command.bias;
        p.holds = held;
        if (held) p.pes.input_chunk = command.chunk;
        p.stay = INSIDE[FW_ORDER][PIXEL_X];
        p.summed = p.stay | only(INPUT_CHUNK);
        p.reduction = grid ? ROW_TREES : NO_REDUCTION;
        p.slides = !strided && command.y.dilation == 1 && command.x.dilation == 1;
      end

      UNPOOL, ROUTE_BACK: begin
        p.pes.phased = 1;
        p.stay = INSIDE[FW_ORDER][PIXEL_X];
        p.summed = p.stay;
      end

      BACKWARD: begin
        p.pes.order = BW_ORDER;
        p.pes.descends = 1;
        p.pes.phased = 1;
        p.stay = INSIDE[BW_ORDER][PIXEL_X];
        p.summed = p.stay | only(ROW_BLOCK) | only(ROW_CHUNK);
        p.slides = command.y.error_step == 1 && command.x.error_step == 1;
        // A phase takes only some taps, but a GRNG gives them all in turn.
        p.loads_kernels = held || (reversed && strided);
        // With no GRNG to follow, a sum stays in its PE for all rows.
        if (!reversed) p.pes.row_block = WHOLE;
        if (held) begin
          p.pes.row_span = 1;
          p.pes.row_chunk = command.chunk;
          p.pes.input_span = SIXTEEN;
          p.weight_route = BROADCAST;
        end else if (patch) begin
          if (p.loads_kernels) p.pes.row_chunk = 1;
        end else if (reversed) begin  // a kernel stays with its GRNG, so sums run across the rows
          p.neuron_route = grid ? BY_ROW : DIRECT;
          p.reduction = grid ? COLUMN_TREES : CHAIN;
        end else if (grid) begin  // FW over again, on the turned grid
          p.weight_route = TRANSPOSED;
          p.reduction = ROW_TREES;
        end else begin
          p.pes.row_span = 1;
          p.pes.input_span = SIXTEEN;
        end
        p.weights.row_block = p.pes.row_block;
        p.weights.row_chunk = p.pes.row_chunk;
        p.weights.row_span = p.pes.row_span;
        p.weights.input_chunk = p.pes.input_span;
      end

      GRADIENT: begin
        p.pes.order = GC_ORDER;
        p.pes.descends = 1;
        p.pes.bias = command.bias;
        p.pes.pixel_span = 1;
        p.holds = held;
        if (held) {p.pes.chunk_y, p.pes.chunk_x} = {command.y.chunk, command.x.chunk};
        if (patch && one_tap) p.pes.input_span = SIXTEEN;
        if (patch && !one_tap) p.pes.tap_span = FOUR;
        if (grid) p.weight_route = BY_ROW;
        p.stay = INSIDE[GC_ORDER][TAP_X];
        p.summed = p.stay | only(CHUNK_Y) | only(CHUNK_X);
        p.slides = !one_tap && !strided && command.y.dilation == 1 && command.x.dilation == 1;
        p.updates = command.last;
        p.weights.bias = command.bias;
      end

      default: ;
    endcase
    p.slides &= patch && weighted;
    return p;
  endfunction

  always_ff @(posedge clk) if (decode) plan <= decoded();
endmodule
