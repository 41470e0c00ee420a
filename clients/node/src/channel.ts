/** Opening the gRPC channel: a Unix socket, or TCP with mutual TLS and nothing less. */

import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { ChannelCredentials, Client } from "@grpc/grpc-js";
import { BadInput, unreadable } from "./errors";

const OPTIONS = {
  "grpc.enable_http_proxy": 0,
  "grpc.max_receive_message_length": 64 << 20,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 1000,
  "grpc.use_local_subchannel_pool": 1,
  // From this the agent knows to name options as they are written here.
  "grpc.primary_user_agent": "jitsuin-node",
};
const TCP_OPTIONS = {
  "grpc.service_config": JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }),
  "grpc.keepalive_time_ms": 15_000,
  "grpc.keepalive_timeout_ms": 15_000,
};
const MAX_SOCKET_PATH = 103;

export function defaultAddress(): string {
  const { JITSUIN_AGENT, JITSUIN_HOME, XDG_DATA_HOME } = process.env;
  const data =
    XDG_DATA_HOME ||
    join(homedir(), process.platform === "darwin" ? "Library/Application Support" : ".local/share");
  const home = JITSUIN_HOME?.replace(/^~(?=\/|$)/, homedir()) || join(data, "jitsuin");
  return JITSUIN_AGENT || resolve(home, "agent.sock");
}

export function open(address: string, credentials = process.env.JITSUIN_CREDENTIALS): Client {
  if (/^(unix:|\/|\.)/.test(address)) {
    const socket = resolve(address.replace(/^unix:(\/\/)?/, ""));
    if (Buffer.byteLength(socket) > MAX_SOCKET_PATH) {
      throw new BadInput("HOME_PATH_TOO_LONG", `${socket} is too long for a socket. Link to it from a shorter path.`);
    }
    return new Client(`unix:${socket}`, ChannelCredentials.createInsecure(), OPTIONS);
  }
  if (!credentials) {
    throw new BadInput(
      "CREDENTIALS_MISSING",
      `${address} is a TCP address, which needs mutual TLS. ` +
        "Name a folder with ca.crt, tls.key and tls.crt in `credentials` or JITSUIN_CREDENTIALS.",
    );
  }
  return new Client(targetOf(address), readCredentials(credentials), { ...OPTIONS, ...TCP_OPTIONS });
}

function targetOf(address: string): string {
  if (!address.includes(",")) return address;
  const members = address.replace(/^ipv[46]:|\s/g, "");
  return `${members.startsWith("[") ? "ipv6" : "ipv4"}:${members}`;
}

function readCredentials(folder: string): ChannelCredentials {
  const [ca, key, certificate] = ["ca.crt", "tls.key", "tls.crt"].map((name) => readPem(join(folder, name)));
  try {
    return ChannelCredentials.createSsl(ca, key, certificate);
  } catch {
    throw new BadInput(
      "CREDENTIALS_INVALID",
      `The files in ${folder} are damaged, or tls.key is not the key of tls.crt.`,
    );
  }
}

function readPem(path: string): Buffer {
  let content: Buffer;
  try {
    content = readFileSync(path);
  } catch (cause) {
    throw unreadable(path, cause);
  }
  if (!content.includes("-----BEGIN ")) throw new BadInput("CREDENTIALS_INVALID", `${path} must be in PEM.`);
  return content;
}
