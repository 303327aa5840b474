// SPDX-License-Identifier: MIT
pragma solidity ^0.8.28;

// A STAND-IN for x402's batch-settlement contract, whose bytecode is not on npm. It is for local chains only,
// and is not audited. It has the ABI that @x402/evm uses, and the real contract's events and errors.

struct Config {
    address payer;
    address payerAuthorizer;
    address receiver;
    address receiverAuthorizer;
    address token;
    uint40 withdrawDelay;
    bytes32 salt;
}
struct Voucher { Config channel; uint128 maxClaimableAmount; }
struct Claim { Voucher voucher; bytes signature; uint128 totalClaimed; }

interface Collector {
    function collect(address payer, address token, uint256 amount, bytes32 channelId, bytes calldata data) external;
}

interface Balances {
    function balanceOf(address) external view returns (uint256);
}

/// For tokens whose `transfer` returns true, and for those that return nothing.
function pay(address token, address to, uint256 amount) {
    (bool done, bytes memory answer) = token.call(abi.encodeWithSignature("transfer(address,uint256)", to, amount));
    if (!done) rethrow(answer);
    require(answer.length == 0 ? token.code.length > 0 : abi.decode(answer, (bool)), "transfer failed");
}

function rethrow(bytes memory reason) pure {
    assembly ("memory-safe") { revert(add(reason, 32), mload(reason)) }
}

contract Channels {
    struct Channel { uint128 balance; uint128 totalClaimed; }
    struct Withdrawal { uint128 amount; uint40 initiatedAt; }
    struct Earnings { uint128 totalClaimed; uint128 totalSettled; }

    bytes32 public constant CHANNEL_CONFIG_TYPEHASH = keccak256(
        "ChannelConfig(address payer,address payerAuthorizer,address receiver,address receiverAuthorizer,address token,uint40 withdrawDelay,bytes32 salt)"
    );
    bytes32 private constant DOMAIN = keccak256("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)");
    bytes32 private constant VOUCHER = keccak256("Voucher(bytes32 channelId,uint128 maxClaimableAmount)");
    bytes32 private constant REFUND = keccak256("Refund(bytes32 channelId,uint256 nonce,uint128 amount)");
    bytes32 private constant ENTRY = keccak256("ClaimEntry(bytes32 channelId,uint128 maxClaimableAmount,uint128 totalClaimed)");
    bytes32 private constant BATCH =
        keccak256("ClaimBatch(ClaimEntry[] claims)ClaimEntry(bytes32 channelId,uint128 maxClaimableAmount,uint128 totalClaimed)");
    uint256 private constant HALF_ORDER = 0x7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0;

    mapping(bytes32 => Channel) public channels;
    mapping(bytes32 => uint256) public refundNonce;
    mapping(bytes32 => Withdrawal) public pendingWithdrawals;
    mapping(address => mapping(address => Earnings)) public receivers;
    bool private transient entered;

    event ChannelCreated(bytes32 indexed channelId, Config config);
    event ChannelClosed(bytes32 indexed channelId, Config config);
    event Deposited(bytes32 indexed channelId, address indexed sender, uint128 amount, uint128 newBalance);
    event Claimed(bytes32 indexed channelId, address indexed sender, uint128 claimAmount, uint128 newTotalClaimed);
    event Settled(address indexed receiver, address indexed token, address indexed sender, uint128 amount);
    event Refunded(bytes32 indexed channelId, address indexed sender, uint128 amount);
    event WithdrawInitiated(bytes32 indexed channelId, uint128 amount, uint40 finalizeAfter);
    event WithdrawFinalized(bytes32 indexed channelId, address indexed sender, uint128 amount);

    error ClaimExceedsBalance();
    error ClaimExceedsCeiling();
    error DepositCollectionFailed();
    error DepositOverflow();
    error ECDSAInvalidSignature();
    error ECDSAInvalidSignatureLength(uint256 length);
    error ECDSAInvalidSignatureS(bytes32 s);
    error EmptyBatch();
    error InvalidChannel();
    error InvalidCollector();
    error InvalidRefundNonce();
    error InvalidSignature();
    error NotAuthorizedToClaim();
    error NotAuthorizedToFinalizeWithdraw();
    error NotAuthorizedToRefund();
    error NothingToWithdraw();
    error NotReceiverAuthorizer();
    error ReentrancyGuardReentrantCall();
    error WithdrawalAlreadyPending();
    error WithdrawalNotPending();
    error WithdrawAmountExceedsAvailable();
    error WithdrawDelayNotElapsed();
    error WithdrawDelayOutOfRange();
    error ZeroDeposit();
    error ZeroRefund();

    modifier guarded() {
        require(!entered, ReentrancyGuardReentrantCall());
        entered = true;
        _;
        entered = false;
    }

    function multicall(bytes[] calldata calls) external returns (bytes[] memory answers) {
        answers = new bytes[](calls.length);
        for (uint256 i; i < calls.length; i++) {
            bool done;
            (done, answers[i]) = address(this).delegatecall(calls[i]);
            if (!done) rethrow(answers[i]);
        }
    }

    function deposit(Config calldata c, uint128 amount, address collector, bytes calldata data) external guarded {
        require(c.payer != address(0) && c.receiver != address(0), InvalidChannel());
        require(c.receiverAuthorizer != address(0) && c.token != address(0), InvalidChannel());
        require(c.withdrawDelay >= 15 minutes && c.withdrawDelay <= 30 days, WithdrawDelayOutOfRange());
        require(amount > 0, ZeroDeposit());
        require(collector != address(0), InvalidCollector());

        bytes32 id = getChannelId(c);
        Channel storage channel = channels[id];
        require(amount <= type(uint128).max - channel.balance, DepositOverflow());
        bool opens = channel.balance == 0;
        channel.balance += amount;

        uint256 expected = Balances(c.token).balanceOf(address(this)) + amount;
        Collector(collector).collect(c.payer, c.token, amount, id, data);
        require(Balances(c.token).balanceOf(address(this)) == expected, DepositCollectionFailed());
        if (opens) emit ChannelCreated(id, c);
        emit Deposited(id, msg.sender, amount, channel.balance);
    }

    function claim(Claim[] calldata claims) external guarded {
        require(claims.length > 0, EmptyBatch());
        for (uint256 i; i < claims.length; i++) {
            require(isReceiverSide(claims[i].voucher.channel), NotAuthorizedToClaim());
            book(claims[i]);
        }
    }

    function claimWithSignature(Claim[] calldata claims, bytes calldata signature) external guarded {
        require(claims.length > 0, EmptyBatch());
        address authorizer = claims[0].voucher.channel.receiverAuthorizer;
        require(signedBy(authorizer, getClaimBatchDigest(claims), signature), InvalidSignature());
        for (uint256 i; i < claims.length; i++) {
            require(claims[i].voucher.channel.receiverAuthorizer == authorizer, NotReceiverAuthorizer());
            book(claims[i]);
        }
    }

    function settle(address receiver, address token) external guarded {
        Earnings storage earnings = receivers[receiver][token];
        uint128 owed = earnings.totalClaimed - earnings.totalSettled;
        if (owed == 0) return;
        earnings.totalSettled += owed;
        pay(token, receiver, owed);
        emit Settled(receiver, token, msg.sender, owed);
    }

    function refund(Config calldata c, uint128 amount) external guarded {
        require(isReceiverSide(c), NotAuthorizedToRefund());
        giveBack(c, getChannelId(c), amount);
    }

    function refundWithSignature(Config calldata c, uint128 amount, uint256 nonce, bytes calldata signature) external guarded {
        bytes32 id = getChannelId(c);
        require(nonce == refundNonce[id], InvalidRefundNonce());
        require(signedBy(c.receiverAuthorizer, getRefundDigest(id, nonce, amount), signature), InvalidSignature());
        giveBack(c, id, amount);
    }

    function initiateWithdraw(Config calldata c, uint128 amount) external guarded {
        require(isPayerSide(c), InvalidChannel());
        bytes32 id = getChannelId(c);
        require(amount > 0, NothingToWithdraw());
        require(pendingWithdrawals[id].initiatedAt == 0, WithdrawalAlreadyPending());
        require(amount <= unclaimed(id), WithdrawAmountExceedsAvailable());
        pendingWithdrawals[id] = Withdrawal(amount, uint40(block.timestamp));
        emit WithdrawInitiated(id, amount, uint40(block.timestamp) + c.withdrawDelay);
    }

    function finalizeWithdraw(Config calldata c) external guarded {
        require(isPayerSide(c), NotAuthorizedToFinalizeWithdraw());
        bytes32 id = getChannelId(c);
        Withdrawal memory asked = pendingWithdrawals[id];
        require(asked.initiatedAt != 0, WithdrawalNotPending());
        require(block.timestamp >= uint256(asked.initiatedAt) + c.withdrawDelay, WithdrawDelayNotElapsed());
        delete pendingWithdrawals[id];
        uint128 amount = min(asked.amount, unclaimed(id));
        emit WithdrawFinalized(id, msg.sender, amount);
        release(c, id, amount);
    }

    function getChannelId(Config calldata c) public view returns (bytes32) {
        return typed(abi.encode(CHANNEL_CONFIG_TYPEHASH, c));
    }

    function getVoucherDigest(bytes32 id, uint128 ceiling) public view returns (bytes32) {
        return typed(abi.encode(VOUCHER, id, ceiling));
    }

    function getRefundDigest(bytes32 id, uint256 nonce, uint128 amount) public view returns (bytes32) {
        return typed(abi.encode(REFUND, id, nonce, amount));
    }

    function getClaimBatchDigest(Claim[] calldata claims) public view returns (bytes32) {
        bytes32[] memory entries = new bytes32[](claims.length);
        for (uint256 i; i < claims.length; i++) {
            Voucher calldata v = claims[i].voucher;
            entries[i] = keccak256(abi.encode(ENTRY, getChannelId(v.channel), v.maxClaimableAmount, claims[i].totalClaimed));
        }
        return typed(abi.encode(BATCH, keccak256(abi.encodePacked(entries))));
    }

    /// A claim that would not raise the channel's total is passed over, unchecked.
    function book(Claim calldata row) private {
        Config calldata c = row.voucher.channel;
        bytes32 id = getChannelId(c);
        Channel storage channel = channels[id];
        if (row.totalClaimed <= channel.totalClaimed) return;
        require(row.totalClaimed <= row.voucher.maxClaimableAmount, ClaimExceedsCeiling());
        require(row.totalClaimed <= channel.balance, ClaimExceedsBalance());
        bytes32 digest = getVoucherDigest(id, row.voucher.maxClaimableAmount);
        bool signed = c.payerAuthorizer == address(0)
            ? signedBy(c.payer, digest, row.signature)
            : recoverOrRevert(digest, row.signature) == c.payerAuthorizer;
        require(signed, InvalidSignature());

        uint128 gain = row.totalClaimed - channel.totalClaimed;
        channel.totalClaimed = row.totalClaimed;
        receivers[c.receiver][c.token].totalClaimed += gain;
        emit Claimed(id, msg.sender, gain, row.totalClaimed);
    }

    /// The nonce advances even if there is nothing left to refund.
    function giveBack(Config calldata c, bytes32 id, uint128 asked) private {
        require(asked > 0, ZeroRefund());
        refundNonce[id]++;
        uint128 amount = min(asked, unclaimed(id));
        if (amount == 0) return;
        Withdrawal storage pending = pendingWithdrawals[id];
        if (pending.amount > amount) pending.amount -= amount;
        else if (pending.initiatedAt != 0) delete pendingWithdrawals[id];
        emit Refunded(id, msg.sender, amount);
        release(c, id, amount);
    }

    function release(Config calldata c, bytes32 id, uint128 amount) private {
        channels[id].balance -= amount;
        if (channels[id].balance == 0) emit ChannelClosed(id, c);
        if (amount > 0) pay(c.token, c.payer, amount);
    }

    function unclaimed(bytes32 id) private view returns (uint128) {
        return channels[id].balance - channels[id].totalClaimed;
    }

    function isPayerSide(Config calldata c) private view returns (bool) {
        return msg.sender == c.payer || msg.sender == c.payerAuthorizer;
    }

    function isReceiverSide(Config calldata c) private view returns (bool) {
        return msg.sender == c.receiver || msg.sender == c.receiverAuthorizer;
    }

    function typed(bytes memory encoded) private view returns (bytes32) {
        bytes32 domain = keccak256(abi.encode(DOMAIN, keccak256("x402 Batch Settlement"), keccak256("1"), block.chainid, this));
        return keccak256(abi.encodePacked(hex"1901", domain, keccak256(encoded)));
    }

    /// An account with code is asked by EIP-1271.
    function signedBy(address signer, bytes32 digest, bytes calldata signature) private view returns (bool) {
        if (signer.code.length == 0) return signer != address(0) && recover(digest, signature) == signer;
        bytes4 magic = 0x1626ba7e;
        (bool done, bytes memory answer) = signer.staticcall(abi.encodeWithSelector(magic, digest, signature));
        return done && answer.length >= 32 && bytes32(answer) == bytes32(magic);
    }

    /// Zero, unless the signature has 65 bytes, a low `s`, and a `v` of 27 or 28.
    function recover(bytes32 digest, bytes calldata signature) private pure returns (address) {
        if (signature.length != 65 || uint256(bytes32(signature[32:64])) > HALF_ORDER) return address(0);
        return ecrecover(digest, uint8(signature[64]), bytes32(signature[:32]), bytes32(signature[32:64]));
    }

    function recoverOrRevert(bytes32 digest, bytes calldata signature) private pure returns (address signer) {
        signer = recover(digest, signature);
        if (signer != address(0)) return signer;
        require(signature.length == 65, ECDSAInvalidSignatureLength(signature.length));
        bytes32 s = bytes32(signature[32:64]);
        require(uint256(s) <= HALF_ORDER, ECDSAInvalidSignatureS(s));
        revert ECDSAInvalidSignature();
    }

    function min(uint128 a, uint128 b) private pure returns (uint128) {
        return a < b ? a : b;
    }
}
