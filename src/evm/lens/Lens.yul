// Tries many payments in one eth_call, against one block. It is never deployed: the call runs it as creation
// code with the input appended, and the "code" that it returns is the answer. Numbers are big-endian.
//
// Input:   keep:1 walletCount:1 wallet:20... probe...
//   probe: payer:20 gas:4 readCount:1 call read...     A call or read is to:20 length:2 data.
// Output:  height:8 timestamp:8 walletBalance:32... view...
//   view:  status:1 gasUsed:4 firstRead:32, and unless the call passed: otherRead:32... length:1 revertData
//
// Status is 0 if the call failed or was empty, 1 if it passed, 2 if the payer has code and it was not tried.
// Unless `keep` is set every call is undone, and so no probe can affect another. When gas or room for the
// answer runs low the output just ends, and the caller asks again for the rest.
//
// After a change, `node scripts/compile-lens.js` writes bytecode.ts.
object "Lens" {
  code {
    // Memory: the sandbox's reply at 0, its request at 0x100, the input at 0x4000, the output after that.
    datacopy(0x100, dataoffset("Sandbox"), datasize("Sandbox"))
    let sandbox := create(0, 0x100, datasize("Sandbox"))
    if iszero(sandbox) { revert(0, 0) }

    let size := sub(codesize(), datasize("Lens"))
    codecopy(0x4000, datasize("Lens"), size)
    let start := add(0x4000, size)
    let out := put(put(start, 8, height()), 8, timestamp())

    let at := 0x4002
    for { let left := get(0x4001, 1) } left { left := sub(left, 1) } {
      out := put(out, 32, balance(get(at, 20)))
      at := add(at, 20)
    }

    for {} lt(at, start) {} {
      let written := sub(out, start)
      let reads := get(add(at, 24), 1)
      // Returned code is capped at 24,576 bytes and costs 200 gas a byte.
      let room := add(written, add(200, mul(32, reads)))
      if gt(room, 24000) { break }
      let needed := add(add(mul(get(add(at, 20), 4), 2), mul(reads, 40000)), add(mul(room, 250), 200000))
      if lt(gas(), needed) { break }
      at, out := probe(sandbox, at, out)
    }
    return(start, sub(out, start))

    function probe(box, from, to) -> next, end {
      let reads := get(add(from, 24), 1)
      next := add(from, 25)

      pop(call(gas(), box, 0, from, 20, 0, 32))
      let status := mul(2, iszero(iszero(mload(0))))
      let used := 0
      let revertLength := 0
      if and(iszero(status), gt(get(add(next, 20), 2), 0)) {
        run(box, get(0x4000, 1), get(add(from, 20), 4), next)
        status := get(0, 1)
        used := get(1, 4)
        revertLength := sub(returndatasize(), 5)
        // Parked past the place of the reads, which will overwrite the reply.
        returndatacopy(add(to, add(6, mul(32, reads))), 5, revertLength)
      }
      next := skip(next)
      mstore8(to, status)
      end := put(add(to, 1), 4, used)

      for { let index := 0 } lt(index, reads) { index := add(index, 1) } {
        if or(iszero(index), iszero(eq(status, 1))) {
          run(box, 0, 200000, next)
          mstore(end, mul(mload(5), and(get(0, 1), gt(returndatasize(), 36))))
          end := add(end, 32)
        }
        next := skip(next)
      }
      if iszero(eq(status, 1)) {
        mstore8(end, revertLength)
        end := add(end, add(1, revertLength))
      }
    }

    function run(box, keep, gasLimit, from) {
      let length := get(add(from, 20), 2)
      let head := put(put(0x100, 1, keep), 4, gasLimit)
      for { let offset := 0 } lt(offset, add(22, length)) { offset := add(offset, 32) } {
        mstore(add(head, offset), mload(add(from, offset)))
      }
      pop(call(gas(), box, 0, 0x100, add(27, length), 0, 37))
      if lt(returndatasize(), 5) { revert(0, 0) }
    }

    // On Arbitrum chains NUMBER is the parent chain's block; the ArbSys precompile has their own.
    function height() -> number_ {
      number_ := number()
      if extcodesize(0x64) {
        mstore(0, shl(224, 0xa3b1b31d))
        if staticcall(50000, 0x64, 0, 4, 0, 32) {
          if eq(returndatasize(), 32) { number_ := mload(0) }
        }
      }
    }

    function skip(from) -> next { next := add(from, add(22, get(add(from, 20), 2))) }

    function get(from, length) -> value { value := shr(sub(256, mul(8, length)), mload(from)) }

    // Also clears the rest of the word that it starts.
    function put(to, length, value) -> end {
      mstore(to, shl(sub(256, mul(8, length)), value))
      end := add(to, length)
    }
  }

  object "Sandbox" {
    code {
      datacopy(0, dataoffset("Runtime"), datasize("Runtime"))
      return(0, datasize("Runtime"))
    }

    // Answers by reverting, which also undoes the warming of accounts and slots, so gas is measured cold.
    // Given an address alone, it tells that address's code size.
    // Given keep:1 gas:4 to:20 length:2 data, it calls, and tells passed:1 gasUsed:4 and the start of the reply.
    object "Runtime" {
      code {
        if eq(calldatasize(), 20) {
          mstore(0, extcodesize(shr(96, calldataload(0))))
          revert(0, 32)
        }
        let length := sub(calldatasize(), 27)
        calldatacopy(0, 27, length)
        let before := gas()
        let passed := call(shr(224, calldataload(1)), shr(96, calldataload(5)), 0, 0, length, 0, 0)
        mstore(0, or(shl(248, passed), shl(216, sub(before, gas()))))
        length := returndatasize()
        if gt(length, 132) { length := 132 }
        returndatacopy(5, 0, length)
        if byte(0, calldataload(0)) { return(0, add(5, length)) }
        revert(0, add(5, length))
      }
    }
  }
}
