// The payment link that `dev` prints. It is made through the node's own API.
import type { Devnet } from "./index.js";

interface Answer {
  id: string;
  key: string;
  url: string;
  links: { id: string; slug: string }[];
  error?: { message: string };
}

const SELLER = "sample";
const SLUG = "sample";

/** Creates the link, or points an earlier run's at this run's chains. Resolves to its URL. */
export async function offerSampleLink({ config, chains }: Devnet, nodeUrl: string): Promise<string> {
  async function call(
    token: string | undefined,
    method: string,
    path: string,
    body?: object,
  ): Promise<Answer> {
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch(nodeUrl + path, { method, headers, body: JSON.stringify(body) });
    const answer = JSON.parse((await response.text()) || "{}") as Answer;
    if (!response.ok) throw new Error(answer.error?.message);
    return answer;
  }

  const accepts = [...chains].map(([network, { payTo }]) => ({ network, payTo }));
  const { id, key } = await call(config.adminToken, "POST", "/v1/keys", {
    seller: SELLER,
    scopes: ["manage"],
  });
  try {
    const earlier = (await call(key, "GET", "/v1/links")).links.find(({ slug }) => slug === SLUG);
    if (earlier) return (await call(key, "PATCH", `/v1/links/${earlier.id}`, { accepts })).url;
    const link = {
      slug: SLUG,
      title: "Weather report",
      description: "A sample link, paid in the test USDC of the local chains.",
      price: "0.01",
      accepts,
      deliver: { type: "content", body: "Sunny, 21 °C, with a light wind from the west.\n" },
    };
    return (await call(key, "POST", "/v1/links", link)).url;
  } finally {
    await call(config.adminToken, "DELETE", `/v1/keys/${id}`);
  }
}
