// only-text.mjs HTML LINK_START: the word HOSTILE stands only in code, and all markup is the comment's own.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

const [file, linkStart] = process.argv.slice(2);
const html = readFileSync(file, "utf8");
assert.ok(html.match(/HOSTILE/g).length > 100, "the hostile text is missing");

const withoutCode = html.replace(/<code( class="language-(text|sh)")?>[^<]*<\/code>/g, "");
const withoutLinks = withoutCode.replace(/<a href="([^"]*)"><\/a>/g, (_, address) => {
  assert.ok(address.startsWith(linkStart) && /#L\d+$/.test(address), address);
  return "";
});
const words = withoutLinks.replace(/<\/?(h3|h4|p|strong|pre|ul|li|details|summary|hr \/)>/g, "");
assert.doesNotMatch(words, /HOSTILE|[<`@#]|\u200B/);
assert.equal(html.match(/<details>/g).length, html.match(/<\/details>/g).length);
