import assert from "node:assert/strict";
import { test } from "node:test";
import { Refusal } from "../../src/protocol/errors.js";
import { MAX_FILE_BYTES, readDenyFile } from "../../src/sellers/deny-file.js";

const A = "0xAbCdEf0123456789aBcDeF0123456789AbCdEf01";
const B = "EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v";
const OTHER = `0x${"7".repeat(40)}`;

const read = (file: string | Buffer) => readDenyFile(Buffer.from(file));
const utf16 = (text: string) => Buffer.from(text, "utf16le");

test("a deny list is read as editors, spreadsheets and people save it", () => {
  for (const file of [
    `${A}\n${B}`,
    `\uFEFF${A}\r\n\r\n ${B}\u00a0\r\n\x1a`,
    `${A}\r${B}\u200b\r`,
    utf16(`\uFEFF${A}\r\n${B}\r\n`),
    utf16(`\uFEFF${A}\r\n${B}\r\n`).swap16(),
    utf16(`${A}\n${B}`),
    `"${A}", '${B}',\n`,
    `“${A}”; ="${B}"`,
    `${A} ${B}\n${A.toLowerCase()}\n${A.toUpperCase()}\n${B}`,
    `# Blocked\n${A} # funded by ${OTHER}\n// ${OTHER}\n${B}`,
    `${A},a mixer\n2,${B},"see https://example.com/#case"`,
    `Address\n${A}\n${B}`,
    `blocked_wallets,\n${A},\n${B},`,
    `token,Wallet Address,wallet name\n${OTHER},${A},one\n${OTHER},${B},two\n,,\n`,
    `sep=;\nExport of 31.01.2030\n\nNr;Adresse;Grund\n1;${A};x, y\n2;${B};z`,
    `note,address,reporter address\n"a, ""b""\n# ${OTHER}\nc",${A},${OTHER}\ncase #2,"${B}",${OTHER}`,
    Buffer.from(`name\taddress\nCaf\xe9\t${A}\nx\t${B}`, "latin1"),
    JSON.stringify([A, B], null, 2),
    JSON.stringify({ addresses: [A, B] }),
    JSON.stringify([{ address: A, by: OTHER }, { address: B }]),
  ]) {
    assert.deepEqual(read(file), [A.toLowerCase(), B], String(file));
  }
});

test("a bad line is named by its number, and refuses the whole file", () => {
  const cases: [string | Buffer, RegExp][] = [
    [`${A}\r\n\r\n# note\r\n0x123\r\n${B}\r\nalice.eth`, /^line 4: "0x123" must be.*\nline 6: "alice.eth" /],
    [`not an address\n${A}`, /^line 1: "not an address"/],
    [`wallet.eth\n${A}`, /^line 1: "wallet.eth"/],
    [`${A}, ${OTHER.slice(0, -1)}`, /^line 1: "0x777/],
    [`${A}\n${B.slice(0, 30)} a note`, /^line 2: "EPjF/],
    [`note,address\n"a\nb",${A}\nc,1.2E+47\nd,`, /^line 4: "1.2E\+47".*\nline 5: has no address/],
    [`${A} funded by ${OTHER}`, /^line 1: has several addresses beside other text/],
    [`from address,to address\n${A},${OTHER}`, /^line 1: several columns/],
    ["So11111111111111111111111111111111111111112".toLowerCase(), /^line 1: .* has lost its letter case/],
    [JSON.stringify([A, null]), /^entry 2: /],
    ["x\n".repeat(50), /^(line \d+: .*\n){10}Nothing was added\.$/],
    [`{ "addresses": ["alice", "${A}",] }`, /starts like JSON/],
    ["", /holds no address/],
    ["address\n# none yet\n", /holds no address/],
    [Buffer.from("PK\x03\x04\x14\0\0\0"), /not UTF-8 or UTF-16 text/],
    [Buffer.alloc(MAX_FILE_BYTES + 1, "\n"), /over 2 MiB/],
  ];
  for (const [file, message] of cases) {
    const result = read(file);
    assert.ok(result instanceof Refusal, String(message));
    assert.match(result.message, message);
  }
});
