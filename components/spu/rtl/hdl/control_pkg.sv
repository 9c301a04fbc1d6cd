// The controller's own types: its loops, its plan for a tile, and the orders that it sends down the pipeline.
package control_pkg;
  import spu_pkg::*;

  // ---- The loop nest ----

  // Rows go by in blocks, one row for each GRNG. A chunk is what the operand stores hold at once.
  typedef enum logic [3:0] {
    GROUP, ROW_BLOCK, ROW_CHUNK, ROW, INPUT_CHUNK, INPUT,
    CHUNK_Y, CHUNK_X, PHASE_Y, PHASE_X, PIXEL_Y, PIXEL_X, TAP_Y, TAP_X
  } loop_e;
  localparam int LOOPS = 14;
  typedef logic [LOOPS-1:0] loops_t;  // a set of loops

  typedef enum logic [1:0] {FW_ORDER, BW_ORDER, GC_ORDER, WEIGHT_ORDER} order_e;

  // Outermost first. A loop that a dataflow does not need has a single turn.
  localparam loop_e ORDERS[4][LOOPS] = '{
      '{GROUP, ROW_BLOCK, ROW_CHUNK, ROW, INPUT_CHUNK, CHUNK_Y, CHUNK_X,
        PHASE_Y, PHASE_X, PIXEL_Y, PIXEL_X, INPUT, TAP_Y, TAP_X},
      '{GROUP, ROW_BLOCK, INPUT_CHUNK, INPUT, ROW_CHUNK, CHUNK_Y, CHUNK_X,
        PHASE_Y, PHASE_X, PIXEL_Y, PIXEL_X, ROW, TAP_Y, TAP_X},
      '{GROUP, ROW_BLOCK, ROW_CHUNK, INPUT_CHUNK, CHUNK_Y, CHUNK_X, ROW,
        INPUT, TAP_Y, TAP_X, PHASE_Y, PHASE_X, PIXEL_Y, PIXEL_X},
      '{GROUP, ROW_BLOCK, INPUT_CHUNK, ROW_CHUNK, CHUNK_Y, CHUNK_X,
        PHASE_Y, PHASE_X, PIXEL_Y, PIXEL_X, ROW, INPUT, TAP_Y, TAP_X}
  };

  typedef loops_t [3:0][LOOPS-1:0] nesting_t;

  function automatic nesting_t nesting();
    nesting_t inside_loop = '0;
    for (int order = 0; order < 4; order++)
      for (int outer = 0; outer < LOOPS; outer++)
        for (int inner = outer + 1; inner < LOOPS; inner++)
          inside_loop[order][ORDERS[order][outer]][ORDERS[order][inner]] = 1'b1;
    return inside_loop;
  endfunction

  localparam nesting_t INSIDE = nesting();  // [order][loop]: the loops inside that one

  function automatic loops_t only(loop_e loop);
    return loops_t'(1) << loop;
  endfunction

  function automatic logic covers(loops_t loops, loops_t wanted);
    return (loops & wanted) == wanted;
  endfunction

  localparam index_t WHOLE = 18'sd65536;  // a block or chunk that holds any tile

  // How a nest runs over a tile. A span is how many turns of a loop happen side by side.
  typedef struct packed {
    order_e order;
    logic descends;  // through rows, inputs and taps
    logic aligned;  // blocks begin where the GRNGs' blocks do
    logic phased;
    logic bias;
    index_t row_block;
    index_t row_chunk;
    index_t row_span;
    index_t input_chunk;
    index_t input_span;
    index_t chunk_y;
    index_t chunk_x;
    index_t pixel_span;
    index_t tap_span;
  } nest_plan_t;

  // One phase of BW along one axis.
  typedef struct packed {
    index_t pixels;
    index_t taps;
    index_t first_tap;
    index_t first_error;
  } phase_t;

  typedef struct packed {
    index_t phase;
    index_t chunk;
    index_t pixel;  // within the chunk or phase
    index_t turn;  // of the loop over taps
    index_t tap;
    index_t first_error;
    index_t pixels;  // of the chunk or phase
    index_t taps;
  } axis_step_t;

  // Where a nest is. With a span, a coordinate is that of lane 0, which may lie outside the tile.
  typedef struct packed {
    loops_t first;
    loops_t last;
    logic on_bias;
    logic tapless;  // a phase that no tap reaches
    index_t row;  // over all groups
    index_t group_input;  // the channel of the group's first input
    index_t input_index;  // within the group
    lanes_t row_lanes;
    lanes_t input_lanes;
    index_t row_turn;  // within the chunk
    index_t input_turn;
    index_t rows_passed;  // in the layer, in the nest's direction
    index_t inputs_passed;
    lanes_t block_lanes;  // the block's rows that lie in this tile and group
    axis_step_t y;
    axis_step_t x;
  } step_t;

  // ---- A tile's plan ----

  // How the crossbar hands a buffer's 16 lanes to PE (i, j): lane 4i + j, one lane, j, i, or 4j + i.
  typedef enum logic [2:0] {DIRECT, BROADCAST, BY_COLUMN, BY_ROW, TRANSPOSED} route_e;

  typedef enum logic [1:0] {NO_REDUCTION, ROW_TREES, COLUMN_TREES, CHAIN} reduction_e;

  typedef struct packed {
    operation_e operation;  // of this pass: UNPOOL begins with a POOL that finds each window's winner
    logic finds_winners;
    logic generates;  // ε comes from the GRNGs
    logic loads_kernels;  // the weight nest samples them into the operand stores, ahead of the PEs
    logic updates;  // the weight nest takes whole gradients from the queue, behind the PEs
    logic holds;  // the PE nest fills the operand stores as it first uses each word
    logic slides;  // neighbouring PEs pass neurons on
    logic [2:0] generator_row_bits;  // log2 of the GRNGs along rows
    logic [2:0] generator_input_bits;
    route_e neuron_route;
    route_e weight_route;
    reduction_e reduction;
    loops_t stay;  // the loops during which a sum stays in its accumulator
    loops_t summed;  // all loops that add to one result
    nest_plan_t pes;
    nest_plan_t weights;
  } plan_t;

  function automatic logic [3:0] reduction_cycles(reduction_e reduction);
    return reduction == CHAIN ? 4'(PES - 1) : reduction == NO_REDUCTION ? 4'd0 : 4'($clog2(SIDE));
  endfunction

  // ---- Orders for the pipeline ----

  // A place in a layer's stream of ε, counted in the direction of the shifts. A row's bias has a slot of its own.
  typedef struct packed {
    index_t block;
    index_t slot;
    index_t tap;
  } position_t;

  typedef struct packed {
    lanes_t lanes;
    index_t row;
    index_t input_index;
    index_t tap;
  } weight_point_t;

  typedef struct packed {
    logic [3:0] unit;  // the lane to broadcast
    lanes_t store_lanes;
    store_address_t store_address;
    logic [5:0] queue_entry;
    logic [3:0] queue_lane;
    logic [6:0] queue_frees;
  } weight_order_t;

  typedef enum logic [1:0] {LOAD, MOVE_UP, MOVE_LEFT, REFILL} move_e;

  typedef struct packed {
    move_e move;
    logic on_bias;
    logic reads_errors;  // otherwise the crossbar keeps the last ones
    logic reads_store;
    logic writes_store;
    store_address_t store_address;
    word_t tap;  // names a pooling window's winner
  } operand_order_t;

  typedef struct packed {
    logic opens;  // a stay in the accumulators
    logic fresh;  // the stay starts from zero, and not from NBout
    logic whole;  // it ends with a result, and not with a partial sum
    logic spills;
    address_t sum_address;
    word_t tap;
  } sum_order_t;
endpackage
