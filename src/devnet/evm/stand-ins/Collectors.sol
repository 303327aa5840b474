// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

// STAND-INS for the two contracts that bring a buyer's deposit into x402's batch-settlement contract. They are
// for local chains only, and take the collector data that @x402/evm encodes.

import { Collector, pay } from "Channels.sol";
import { Details, Permit, Permit2, TokenPermissions } from "Proxies.sol";

address constant CHANNELS = 0x4020074e9dF2ce1deE5A9C1b5c3f541D02a10003;
address constant PERMIT2 = 0x000000000022D473030F116dDEE9F6B43aC78BA3;

error OnlyX402BatchSettlement();

interface Eip3009 {
    function receiveWithAuthorization(address, address, uint256, uint256, uint256, bytes32, bytes memory) external;
}

contract Eip3009Collector is Collector {
    function collect(address payer, address token, uint256 amount, bytes32 channelId, bytes calldata data) external {
        require(msg.sender == CHANNELS, OnlyX402BatchSettlement());
        (uint256 validAfter, uint256 validBefore, uint256 salt, bytes memory signature) =
            abi.decode(data, (uint256, uint256, uint256, bytes));
        // The nonce ties the buyer's signature to one channel.
        bytes32 nonce = keccak256(abi.encode(channelId, salt));
        Eip3009(token).receiveWithAuthorization(payer, address(this), amount, validAfter, validBefore, nonce, signature);
        pay(token, CHANNELS, amount);
    }
}

contract Permit2Collector is Collector {
    event EIP2612PermitFailedWithReason(address indexed token, address indexed owner, string reason);
    event EIP2612PermitFailedWithData(address indexed token, address indexed owner, bytes data);

    error Permit2612AmountMismatch();

    function collect(address payer, address token, uint256 amount, bytes32 channelId, bytes calldata data) external {
        require(msg.sender == CHANNELS, OnlyX402BatchSettlement());
        (uint256 nonce, uint256 deadline, bytes memory signature, bytes memory approval) =
            abi.decode(data, (uint256, uint256, bytes, bytes));
        if (approval.length > 0) approve(payer, token, amount, approval);
        Permit2(PERMIT2).permitWitnessTransferFrom(
            Permit(TokenPermissions(token, amount), nonce, deadline),
            Details(CHANNELS, amount),
            payer,
            keccak256(abi.encode(keccak256("DepositWitness(bytes32 channelId)"), channelId)),
            "DepositWitness witness)DepositWitness(bytes32 channelId)TokenPermissions(address token,uint256 amount)",
            signature
        );
    }

    /// A permit that fails is only logged: the allowance may be there already.
    function approve(address payer, address token, uint256 amount, bytes memory approval) private {
        (uint256 value, uint256 deadline, uint8 v, bytes32 r, bytes32 s) = abi.decode(approval, (uint256, uint256, uint8, bytes32, bytes32));
        require(value == amount, Permit2612AmountMismatch());
        string memory name = "permit(address,address,uint256,uint256,uint8,bytes32,bytes32)";
        (bool done, bytes memory why) = token.call(abi.encodeWithSignature(name, payer, PERMIT2, value, deadline, v, r, s));
        if (done) return;
        if (bytes4(why) != bytes4(keccak256("Error(string)"))) {
            emit EIP2612PermitFailedWithData(token, payer, why);
            return;
        }
        // The string follows the selector, its offset and its length.
        string memory reason;
        assembly ("memory-safe") { reason := add(why, 68) }
        emit EIP2612PermitFailedWithReason(token, payer, reason);
    }
}
