// Puts the pages' HTML, styles and icon beside their compiled scripts.
import { cpSync } from "node:fs";

const FOLDERS = {
  "src/browser": "dist/browser",
  "src/console/static": "dist/console/page",
  "src/links/static": "dist/links/page",
};

for (const [from, to] of Object.entries(FOLDERS)) {
  cpSync(from, to, { recursive: true, filter: (path) => !/\.(ts|json)$/.test(path) });
}
