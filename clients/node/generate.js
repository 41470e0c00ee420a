// Copies the API's .proto files into dist, and derives their types. Nothing that it writes is committed.
const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");
const { loadSync } = require("@grpc/proto-loader");

const source = path.join(__dirname, "../../proto");
const generated = path.join(__dirname, "src/generated");
const dist = path.join(__dirname, "dist");
const files = fs.readdirSync(path.join(source, "jitsuin/v1")).map((name) => `jitsuin/v1/${name}`);

for (const folder of [generated, dist]) fs.rmSync(folder, { recursive: true, force: true });
fs.cpSync(path.join(source, "jitsuin"), path.join(dist, "proto/jitsuin"), { recursive: true });

// These options are those of src/api.ts.
const options = ["--longs=Number", "--enums=String", "--defaults", "--oneofs", "--includeComments"];
const generator = require.resolve("@grpc/proto-loader/build/bin/proto-loader-gen-types.js");
execFileSync(
  process.execPath,
  [generator, ...options, "--grpcLib=@grpc/grpc-js", "-I", source, "-O", generated, ...files],
  { stdio: "inherit" },
);

const services = Object.entries(loadSync(files, { includeDirs: [source] }))
  .filter(([, definition]) => !("format" in definition))
  .map(([name]) => name.split(".").pop())
  .map((name) => `  ${name}: import("./jitsuin/v1/${name}").${name}Definition;\n`);
fs.writeFileSync(path.join(generated, "services.ts"), `export interface Services {\n${services.join("")}}\n`);
