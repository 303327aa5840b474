/** NODE_OPTIONS under which an import whose URL matches `pattern` fails, as that of an absent package does. */
export function hideModules(pattern: RegExp) {
  const asUrl = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;
  const hooks = `export async function resolve(specifier, context, next) {
    const found = await next(specifier, context);
    if (!${pattern}.test(found.url)) return found;
    throw Object.assign(new Error("Hidden: " + found.url), { code: "ERR_MODULE_NOT_FOUND" });
  }`;
  return `--import=${asUrl(`import { register } from "node:module"; register("${asUrl(hooks)}");`)}`;
}
