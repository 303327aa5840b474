import assert from "node:assert/strict";
import { join } from "node:path";
import { after, type TestContext } from "node:test";
import type { Page } from "playwright-core";
import { programs } from "../../../src/solana/address.js";
import { launchBrowser, watchedContext } from "../browser.js";
import { provisionPermit2 } from "../evm/permit2.js";
import type { Json } from "../http.js";
import { ADMIN_TOKEN, newSeller } from "../sellers.js";
import { lighthouseProgram } from "../solana/lighthouse.js";
import { type StackOptions, startStack } from "../stack.js";
import { evmWallet, installWallets, solanaWallet, type TestWallet } from "./wallets.js";

export const PRICE = 2_500_000n;
export const REPORT =
  "Harbour forecast, Saturday\n\nWind    SW 12 to 16 knots\nSwell   1.2 m, easing\nHigh water at 14:05";

const SCREENS = { phone: { width: 360, height: 740 }, desktop: { width: 1120, height: 720 } };

export async function sees(page: Page, text: string | RegExp) {
  try {
    await page.getByText(text).filter({ visible: true }).first().waitFor();
  } catch {
    assert.fail(`The page never showed ${text}. It shows:\n${await page.locator("#panel").innerText()}`);
  }
}

export const buttonOf = (page: Page, name: string | RegExp) => page.getByRole("button", { name });
export const press = (page: Page, name: string | RegExp) => buttonOf(page, name).click();

/** Waits for `text`, and checks that the state fits a phone. With CHECKOUT_SHOTS set, it saves screenshots there. */
export async function reaches(page: Page, state: string, text: string | RegExp) {
  await sees(page, text);
  const folder = process.env.CHECKOUT_SHOTS;
  for (const [screen, size] of Object.entries(SCREENS)) {
    await page.setViewportSize(size);
    assert.equal(await page.evaluate("document.documentElement.scrollWidth"), size.width, state);
    for (const colorScheme of folder ? (["dark", "light"] as const) : []) {
      await page.emulateMedia({ colorScheme });
      const path = join(folder, `${state}-${screen}-${colorScheme}.png`);
      await page.screenshot({ path, fullPage: true, animations: "disabled" });
    }
  }
}

/** A node with links on both families, a seller and a Chromium, for one file of tests. */
export async function startCheckoutScene({ env, ...options }: StackOptions = {}) {
  const settings = { ADMIN_TOKEN, LINKS: "true", ALLOW_PRIVATE_WEBHOOKS: "true", ...env };
  const stack = await startStack({ evm: true, solana: true, proxy: true, env: settings, ...options });
  after(stack.close);
  const { evm, solana } = stack;
  solana.addProgram(programs.lighthouse, lighthouseProgram);
  await provisionPermit2(evm.client);
  const [node, browser] = await Promise.all([stack.startNode(), launchBrowser()]);
  after(() => browser.close());
  const seller = await newSeller(node, { seller: "Northwind Weather" });

  return {
    stack,
    node,
    seller,
    copper: async (balance?: bigint, own?: Parameters<typeof evmWallet>[1]) =>
      evmWallet(await evm.buyer(balance), own),
    violet: (balance?: bigint, own?: Parameters<typeof solanaWallet>[1]) =>
      solanaWallet(solana.buyer(balance), own),

    /** A link to new addresses on both families, which by default sells `REPORT`. */
    async newLink(fields: Json = {}) {
      const payTo = { evm: evm.newAddress(), solana: solana.seller() };
      const { status, body, text } = await seller.post("/v1/links", {
        title: "Harbour forecast",
        description: "Wind, swell and tides for the next 48 hours, updated every morning.",
        price: "2.50",
        accepts: [
          { network: "base-sepolia", payTo: payTo.evm },
          { network: "solana-devnet", payTo: payTo.solana },
        ],
        deliver: { type: "content", body: REPORT, contentType: "text/plain" },
        ...fields,
      });
      assert.equal(status, 201, text);
      return {
        id: body.id as string,
        url: body.url as string,
        payTo,
        /** On chain: on EVM, and on Solana. */
        received: () => Promise.all([evm.balanceOf(payTo.evm), solana.balanceOf(payTo.solana)]),
        async change(changes: Json) {
          const changed = await seller.send("PATCH", `/v1/links/${body.id}`, changes);
          assert.equal(changed.status, 200, changed.text);
        },
      };
    },

    /** In a new browser profile. `script` runs before the page's own. */
    async open(
      t: TestContext,
      url: string,
      wallets: TestWallet[],
      own: { late?: TestWallet[]; script?: string } = {},
    ) {
      const permissions = ["clipboard-read", "clipboard-write"];
      const context = await watchedContext(t, browser, new URL(url).origin, {
        viewport: SCREENS.desktop,
        permissions,
      });
      await installWallets(context, wallets, own.late);
      if (own.script) await context.addInitScript(own.script);
      const page = await context.newPage();
      await page.goto(url);
      return page;
    },
  };
}
