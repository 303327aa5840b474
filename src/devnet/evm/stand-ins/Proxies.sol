// SPDX-License-Identifier: MIT
pragma solidity ^0.8.20;

// STAND-INS for x402's two Permit2 proxies, whose bytecode is not on npm. They have the ABI that @x402/evm
// exports. Nothing here has a constructor, so the code can be put straight at the canonical addresses.

struct TokenPermissions { address token; uint256 amount; }
struct Permit { TokenPermissions permitted; uint256 nonce; uint256 deadline; }
struct Approval { uint256 value; uint256 deadline; bytes32 r; bytes32 s; uint8 v; }
struct Details { address to; uint256 amount; }

interface Permit2 {
    function permitWitnessTransferFrom(Permit memory, Details memory, address, bytes32, string memory, bytes memory) external;
}

abstract contract Proxy {
    address public constant PERMIT2 = 0x000000000022D473030F116dDEE9F6B43aC78BA3;

    event Settled();
    event SettledWithPermit();
    event EIP2612PermitFailedWithData(address indexed token, address indexed owner, bytes data);

    error InvalidAmount();
    error InvalidDestination();
    error PaymentTooEarly();
    error Permit2612AmountMismatch();

    function witnessType() internal pure virtual returns (string memory);

    /// A permit that fails is only logged: the allowance may be there already.
    function approve(Approval memory a, Permit memory permit, address owner) internal {
        if (a.value != permit.permitted.amount) revert Permit2612AmountMismatch();
        string memory name = "permit(address,address,uint256,uint256,uint8,bytes32,bytes32)";
        (bool done, bytes memory why) =
            permit.permitted.token.call(abi.encodeWithSignature(name, owner, PERMIT2, a.value, a.deadline, a.v, a.r, a.s));
        if (!done) emit EIP2612PermitFailedWithData(permit.permitted.token, owner, why);
    }

    function pull(Permit memory permit, Details memory details, address owner, uint256 from, bytes memory witness, bytes memory signature)
        internal
    {
        if (details.amount == 0) revert InvalidAmount();
        if (details.to == address(0)) revert InvalidDestination();
        if (from > block.timestamp) revert PaymentTooEarly();
        bytes32 hash = keccak256(bytes.concat(keccak256(bytes(witnessType())), witness));
        string memory types = string.concat("Witness witness)TokenPermissions(address token,uint256 amount)", witnessType());
        Permit2(PERMIT2).permitWitnessTransferFrom(permit, details, owner, hash, types, signature);
    }
}

contract ExactProxy is Proxy {
    struct Witness { address to; uint256 validAfter; }

    function witnessType() internal pure override returns (string memory) {
        return "Witness(address to,uint256 validAfter)";
    }

    function settle(Permit memory permit, address owner, Witness memory w, bytes memory signature) external {
        pull(permit, Details(w.to, permit.permitted.amount), owner, w.validAfter, abi.encode(w), signature);
        emit Settled();
    }

    function settleWithPermit(Approval memory a, Permit memory permit, address owner, Witness memory w, bytes memory signature)
        external
    {
        approve(a, permit, owner);
        pull(permit, Details(w.to, permit.permitted.amount), owner, w.validAfter, abi.encode(w), signature);
        emit SettledWithPermit();
    }
}

contract UptoProxy is Proxy {
    struct Witness { address to; address facilitator; uint256 validAfter; }

    error AmountExceedsPermitted();
    error UnauthorizedFacilitator();

    function witnessType() internal pure override returns (string memory) {
        return "Witness(address to,address facilitator,uint256 validAfter)";
    }

    function settle(Permit memory permit, uint256 amount, address owner, Witness memory w, bytes memory signature) external {
        meter(permit, amount, owner, w, signature);
        emit Settled();
    }

    function settleWithPermit(Approval memory a, Permit memory permit, uint256 amount, address owner, Witness memory w, bytes memory signature)
        external
    {
        approve(a, permit, owner);
        meter(permit, amount, owner, w, signature);
        emit SettledWithPermit();
    }

    function meter(Permit memory permit, uint256 amount, address owner, Witness memory w, bytes memory signature) private {
        if (permit.permitted.amount < amount) revert AmountExceedsPermitted();
        if (w.facilitator != msg.sender) revert UnauthorizedFacilitator();
        pull(permit, Details(w.to, amount), owner, w.validAfter, abi.encode(w), signature);
    }
}
