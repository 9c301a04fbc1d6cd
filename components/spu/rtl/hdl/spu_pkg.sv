// The SPU's types and its scalar arithmetic, which docs/reference/numerics.md defines.
package spu_pkg;
  localparam int SIDE = 4;
  localparam int PES = SIDE * SIDE;  // PE, GRNG, function unit or bank p lies in row p / 4 and column p % 4
  localparam int PHASES = 16;  // the largest stride in BW
  localparam int QUEUE_ENTRIES = 64;  // of the gradient queue

  typedef logic signed [15:0] word_t;
  typedef logic signed [8:0] epsilon_t;
  typedef logic signed [21:0] neuron_t;  // a word, or the 1.0 that a bias multiplies
  typedef logic signed [37:0] product_t;
  typedef logic signed [47:0] sum_t;
  typedef logic signed [31:0] rounded_t;
  typedef logic signed [23:0] gradient_t;
  typedef logic signed [49:0] total_t;  // Δμ or Δσ, summed over lanes
  typedef logic signed [17:0] index_t;
  typedef logic signed [5:0] shift_t;  // to the right
  typedef logic [19:0] address_t;
  typedef logic [PES-1:0] lanes_t;
  typedef logic [8:0] store_address_t;

  // ---- The tile command ----

  typedef enum logic [1:0] {RC, MN, RC_PLUS} mapping_e;

  // POOL also copies and adds, with a 1×1 window. UNPOOL is max pooling's BW, and ROUTE_BACK a copy's.
  typedef enum logic [2:0] {FORWARD, BACKWARD, GRADIENT, POOL, UNPOOL, ROUTE_BACK} operation_e;

  // What lies on the PEs: 4×4 pixels (in GC, taps), 16 channels, 4 outputs × 4 inputs, or 16 channels that
  // work from the PEs' operand stores.
  typedef enum logic [1:0] {PATCH, VECTOR, GRID, HELD} dataflow_e;

  typedef enum logic [1:0] {NO_EPSILON, SHIFT_FORWARD, SHIFT_BACKWARD, LOADED} source_e;

  // A tile along rows or columns. Tap k of output o meets input o·stride + k·dilation + origin.
  // BW goes phase by phase: the results of one phase lie a stride apart, and meet every tap_step-th tap.
  typedef struct packed {
    index_t outputs;
    index_t kernel;
    index_t stride;
    index_t dilation;
    index_t origin;
    index_t chunk;  // outputs whose errors the operand stores hold at once
    index_t first_result;  // where UNPOOL's results begin among its inputs
    index_t phase_results;  // results / stride
    index_t longer_phases;  // results % stride
    index_t tap_step;
    index_t error_step;  // from one tap of a phase to the next
    index_t phase_taps;  // kernel / tap_step
    index_t longer_classes;  // kernel % tap_step
    index_t last_tap_phase;  // the first result that the kernel's last tap meets
    index_t last_tap_error;  // and the error that it brings there
    index_t dilation_errors;  // dilation / stride
    index_t dilation_phases;  // dilation % stride
  } axis_t;

  // Pixel i of a map's axis lies (i >> split) · pitch words on. Its low `split` bits count as further channels.
  typedef struct packed {
    index_t size;
    index_t spacing;  // pixels from one PE to the next
    logic [2:0] split;
    address_t pitch;
    address_t step;  // words from one PE to the next
  } axis_layout_t;

  typedef struct packed {
    axis_layout_t y;
    axis_layout_t x;
    index_t channels;
  } map_layout_t;

  // Where the tile lies in its layer's stream of ε. Rows and inputs count in the direction of the shifts.
  typedef struct packed {
    index_t rows_before;
    index_t inputs_before;
    index_t blocks;  // of rows in the layer
    index_t slots;  // blocks of kernels in a row, without the bias
    logic has_bias;
    lanes_t last_block_lanes;  // the GRNGs that have a row in the layer's last block
    lanes_t last_slot_lanes;  // and those that have an input in a row's last slot
    logic enters;  // the layer's first tile in this direction
    logic opens_group;
    logic skips;  // the GRNGs shift past the rest of each row
    logic decorrelates;
    logic keeps_epsilon;  // FW writes ε to its buffer
  } stream_t;

  typedef struct packed {
    logic [4:0] activation_fraction;
    shift_t sample_shift;
    shift_t result_shift;
    shift_t prior_shift;
    logic has_prior;
    logic has_entropy;
    logic signed [8:0] entropy_exponent;
    rounded_t low;
    rounded_t high;
  } formats_t;

  typedef struct packed {
    logic continues;  // other SPUs, or earlier rounds, have left gradient sums
    logic updates;  // no more will come
    logic [12:0] rate;
    logic [5:0] mu_early_shift;
    logic [5:0] mu_shift;
    logic [5:0] sigma_early_shift;
    logic [5:0] sigma_shift;
    logic [20:0] sigma_floor;
    logic [31:0] dither;  // of the tile's first weight
    logic [31:0] dither_per_row;
    logic [31:0] dither_per_input;
    logic [31:0] dither_per_tap;
  } rule_t;

  typedef struct packed {
    operation_e operation;
    dataflow_e dataflow;
    source_e source;
    index_t groups;
    index_t outputs;  // of each group. A *row* is one output's weights and bias
    index_t inputs;
    index_t chunk;  // kernels that an operand store holds at once
    axis_t y;
    axis_t x;
    logic bias;
    logic first;  // of the tiles that add up to one result
    logic last;
    logic adds;  // NBout holds an addend in the result's place
    logic masks;  // NBin holds the activations that say where errors get through
    map_layout_t neurons;
    map_layout_t errors;
    map_layout_t results;
    address_t row_pitch;  // of weights, ε and gradient sums
    address_t input_pitch;
    stream_t stream;
    formats_t formats;
    rule_t rule;
  } command_t;

  // ---- Buffers ----

  // Lane (i, j) takes the word at base + i·row_step + j·column_step. Word a lies in bank a % 16, so an odd
  // column_step and a row_step of four times an odd number give each lane a bank of its own.
  typedef struct packed {
    lanes_t lanes;
    address_t base;
    address_t row_step;
    address_t column_step;
  } access_t;

  typedef enum logic [2:0] {NEURONS, ERRORS, RESULTS, EPSILONS, PARAMETERS, MU_SUMS, SIGMA_SUMS} buffer_e;

  // The DMA engine's port. It shares the banks' ports with the SPU, which goes first.
  typedef struct packed {
    buffer_e buffer;
    logic writes;
    access_t access;
  } transfer_t;

  typedef struct packed {
    word_t sigma;
    word_t mu;
  } parameter_t;

  // A pixel and a channel of a map, with the lanes that go on from there: over a patch, or over channels.
  typedef struct packed {
    lanes_t lanes;
    logic patch;
    index_t channel;
    index_t y;
    index_t x;
  } point_t;

  // ---- The GRNGs ----

  localparam int SAVED_STATES = 8;
  typedef logic [$clog2(SAVED_STATES)-1:0] saved_index_t;

  typedef struct packed {
    lanes_t shifts;
    lanes_t restores;  // these start from a saved state, in the same cycle
    logic saves;
    saved_index_t restored;
    saved_index_t saved;
  } grng_control_t;

  // ---- Arithmetic ----

  // A simulation takes any formats, through barrel shifters. An FPGA would be built for one set of them.
  function automatic formats_t as_built(formats_t formats);
`ifdef FIXED_FORMATS
    formats.activation_fraction = 8;
    formats.sample_shift = 4;
    formats.result_shift = formats.result_shift == 0 ? 0 : 14;
    formats.prior_shift = 8;
    formats.has_entropy = 0;
`endif
    return formats;
  endfunction

  localparam word_t WORD_LIMIT = 16'sd32767;

  function automatic logic signed [63:0] limited(logic signed [63:0] value, logic signed [63:0] limit);
    return value > limit ? limit : value < -limit ? -limit : value;
  endfunction

  function automatic logic overflows(logic signed [63:0] value);
    return value > 64'(WORD_LIMIT) || value < -64'(WORD_LIMIT);
  endfunction

  function automatic word_t saturated(logic signed [63:0] value);
    return word_t'(limited(value, 64'(WORD_LIMIT)));
  endfunction

  // value · 2^−shift, with halves rounded up.
  function automatic logic signed [63:0] rounded(logic signed [63:0] value, shift_t shift);
    return shift > 0 ? ((value >>> 5'(shift - 6'sd1)) + 64'sd1) >>> 1 : value <<< 5'(-shift);
  endfunction

  function automatic index_t smaller(index_t a, index_t b);
    return a < b ? a : b;
  endfunction

  // The lanes p for which 0 <= first + p < count.
  function automatic lanes_t lanes_within(index_t first, index_t count);
    index_t room = count - first;
    lanes_t from_zero = first >= 0 ? '1 : first <= -18'sd16 ? '0 : '1 << 4'(-first);
    return from_zero & (room >= 18'sd16 ? '1 : room <= 0 ? '0 : ~(lanes_t'('1) << 4'(room)));
  endfunction

  // The lanes in these rows and columns of the PE tile.
  function automatic lanes_t crossing(logic [SIDE-1:0] rows, logic [SIDE-1:0] columns);
    return {{SIDE{rows[3]}}, {SIDE{rows[2]}}, {SIDE{rows[1]}}, {SIDE{rows[0]}}} & {SIDE{columns}};
  endfunction
endpackage
