// SPDX-License-Identifier: MIT
pragma solidity ^0.8.20;

/// An ERC-20 with neither EIP-3009 nor EIP-2612, which anyone can mint and give a fee.
contract Token {
    uint8 public constant decimals = 6;
    mapping(address => uint256) private balances;
    mapping(address => mapping(address => uint256)) public allowance;
    uint256 private fee;
    address private hidden;
    bool private hiddenReverts;

    event Transfer(address indexed from, address indexed to, uint256 value);
    event Approval(address indexed owner, address indexed spender, uint256 value);

    function mint(address to, uint256 value) external { balances[to] += value; }

    function setFee(uint256 value) external { fee = value; }

    /// From now on, balanceOf of this owner reverts, or returns no data.
    function hide(address owner, bool reverts) external { (hidden, hiddenReverts) = (owner, reverts); }

    function balanceOf(address owner) external view returns (uint256) {
        if (owner != hidden) return balances[owner];
        require(!hiddenReverts);
        assembly { return(0, 0) }
    }

    function approve(address spender, uint256 value) external { allowance[msg.sender][spender] = value; }

    /// Returns nothing, like USDT, and logs the allowance after the transfer, like older OpenZeppelin tokens.
    function transferFrom(address from, address to, uint256 value) external {
        move(from, to, value);
        if (fee > 0) move(to, address(this), fee);
        emit Approval(from, msg.sender, allowance[from][msg.sender] -= value);
    }

    function move(address from, address to, uint256 value) private {
        balances[from] -= value;
        balances[to] += value;
        emit Transfer(from, to, value);
    }
}
