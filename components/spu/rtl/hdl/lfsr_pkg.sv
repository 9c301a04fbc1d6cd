// The 256-bit Fibonacci LFSR with taps at R246, R251, R254 and R256, and its count of ones. R1 is bit 0.
package lfsr_pkg;
  localparam int LFSR_BITS = 256;

  // Counting 256 bits would take an adder tree, so the count follows the bits that enter and leave.
  typedef struct packed {
    logic [8:0] ones;
    logic [LFSR_BITS-1:0] bits;
  } lfsr_t;

  function automatic logic feedback(lfsr_t lfsr);
    return lfsr.bits[245] ^ lfsr.bits[250] ^ lfsr.bits[253] ^ lfsr.bits[255];
  endfunction

  // A forward shift, if `entering` is the feedback. Otherwise it takes in a seed.
  function automatic lfsr_t shifted_forward(lfsr_t lfsr, logic entering);
    return '{lfsr.ones + 9'(entering) - 9'(lfsr.bits[LFSR_BITS-1]), {lfsr.bits[LFSR_BITS-2:0], entering}};
  endfunction

  // R1 holds the sum of all taps. Three of them have moved one register on, so the one that left is the rest.
  function automatic lfsr_t shifted_backward(lfsr_t lfsr);
    logic entering = lfsr.bits[0] ^ lfsr.bits[246] ^ lfsr.bits[251] ^ lfsr.bits[254];
    return '{lfsr.ones + 9'(entering) - 9'(lfsr.bits[0]), {entering, lfsr.bits[LFSR_BITS-1:1]}};
  endfunction

  function automatic logic signed [8:0] epsilon_of(lfsr_t lfsr, logic decorrelates);
    return decorrelates && lfsr.bits[0] != lfsr.bits[100] ? 9'd128 - lfsr.ones : lfsr.ones - 9'd128;
  endfunction
endpackage
