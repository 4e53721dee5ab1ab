// Follows guides as a new user would: all of one guide's commands in one shell, in an empty home folder.
// Usage: node guides.mjs GUIDE...
//
// In a `console` block, `$ ` begins a command and `> ` continues it. The other lines are what it prints, where `...`
// stands for any text, or on a line of its own for any lines. A command must fail exactly if it is shown to print an
// error. A block with `file=PATH` or `append=PATH` after its language is written there. `~/sigpolicy` is this project.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

const project = path.resolve(import.meta.dirname, "..");

function stepsOf(guide) {
  const steps = [];
  for (const [, language, option, body] of guide.matchAll(/^```(\w*) ?(.*)\n([^]*?)^```$/gm)) {
    const [kind, file] = option.split("=");
    if (file) steps.push({ command: `cat ${kind === "append" ? ">>" : ">"}${file} <<'END OF FILE'\n${body}END OF FILE`, shown: [] });
    if (language !== "console") continue;
    for (const line of body.trimEnd().split("\n")) {
      const last = steps.at(-1);
      if (line.startsWith("$ ")) steps.push({ command: line.slice(2), shown: [] });
      else if (/^>( |$)/.test(line) && last.shown.length === 0) last.command += `\n${line.slice(2)}`;
      else last.shown.push(line);
    }
  }
  return steps;
}

function isAsShown(printed, shown) {
  const literal = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const ofLine = (line) => (line === "..." ? "(?:.*\\n)*?" : `${line.trimEnd().split("...").map(literal).join(".*")}\\n`);
  const lines = printed.replace(/[ \r]+$/gm, "").trimEnd();
  return new RegExp(`^${shown.map(ofLine).join("")}$`).test(lines && `${lines}\n`);
}

function follow(guide, scratch) {
  const [steps, home] = [stepsOf(fs.readFileSync(guide, "utf8")), path.join(scratch, "home")];
  fs.mkdirSync(home);
  fs.symlinkSync(project, path.join(home, "sigpolicy"));
  fs.writeFileSync(path.join(home, ".gitconfig"), "[user]\nname = Example\nemail = user@example.org\n");
  const record = (step, index) => `{\n${step.command}\n} >${scratch}/${index}.out 2>&1 </dev/null\necho $? >${scratch}/${index}.status\n`;
  fs.writeFileSync(path.join(scratch, "script"), `${steps.map(record).join("")}gpgconf --kill all\n`);
  const env = { PATH: process.env.PATH, HOME: home, LC_ALL: "C.UTF-8", GIT_CONFIG_NOSYSTEM: "1" };
  spawnSync("bash", [path.join(scratch, "script")], { cwd: home, env, stdio: "inherit" });

  if (steps.length === 0) return "it has no command";
  for (const [index, { command, shown }] of steps.entries()) {
    const [printed, status] = ["out", "status"].map((part) => fs.readFileSync(`${scratch}/${index}.${part}`, "utf8"));
    const mustFail = shown.some((line) => /^(remote: )?(error[[:]|fatal:|E: )/.test(line));
    if (mustFail !== (Number(status) !== 0) || !isAsShown(printed, shown)) {
      return `$ ${command}\nIt exited with ${Number(status)}, and printed:\n${printed}\nThe guide shows:\n${shown.join("\n")}`;
    }
  }
}

for (const guide of process.argv.slice(2)) {
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "guide-"));
  const fault = follow(guide, scratch);
  fs.rmSync(scratch, { recursive: true, force: true });
  console.log(fault ? `FAILED: ${guide}\n${fault}` : `ok: ${guide}`);
  if (fault) process.exitCode = 1;
}
