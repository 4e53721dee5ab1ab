// github-server.mjs FOLDER: a GitHub on loopback that wants sign-in. It serves the files in FOLDER/assets as a release,
// appends what is posted to FOLDER/posted, and prints its port.
import { appendFileSync, existsSync, readFileSync, readdirSync } from "node:fs";
import { createServer } from "node:http";

const folder = process.argv[2];
const assets = () => (existsSync(`${folder}/assets`) ? readdirSync(`${folder}/assets`) : []);

function answer(request, body) {
  const path = request.url.split("?")[0];
  if (path === "/login") return [200, "<!DOCTYPE html><title>Sign in</title>"];
  if (!path.startsWith("/api/v3/")) return [302, "", { location: "/login" }];
  if (request.headers.authorization !== "Bearer the-token") return [401, "{}"];
  if (request.method !== "GET") {
    appendFileSync(`${folder}/posted`, `${request.method} ${path} ${body}\n`);
    return [201, '{"id": 1}'];
  }
  if (path.includes("/releases/tags/")) {
    const listed = assets().map((name, id) => ({ name, uploader: { id: 99, name: "{" }, id }));
    return [200, JSON.stringify({ id: 98, author: { id: 97 }, assets: listed })];
  }
  const asset = path.match(/\/releases\/assets\/(\d+)$/);
  if (asset && request.headers.accept === "application/octet-stream") {
    return [200, readFileSync(`${folder}/assets/${assets()[asset[1]]}`)];
  }
  return path.endsWith("/comments") ? [200, "[]"] : [404, "{}"];
}

const server = createServer(async (request, response) => {
  const [status, body, headers] = answer(request, Buffer.concat(await request.toArray()).toString());
  response.writeHead(status, headers).end(body);
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
