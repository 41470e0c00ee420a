/** The API as the .proto files define it, for the compiler and at run time. */

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { loadSync } from "@grpc/proto-loader";
import type { MessageTypeDefinition, MethodDefinition, ServiceDefinition } from "@grpc/proto-loader";
import { check } from "./check";
import type { Descriptor } from "./check";
import { BadInput } from "./errors";
import type { Error__Output } from "./generated/jitsuin/v1/Error";
import type { Services } from "./generated/services";

export type Service = keyof Services;
export type Method<S extends Service> = keyof {
  [M in keyof Services[S] as string extends M ? never : M]: never;
} &
  keyof Services[S] &
  string;
export type Request<S extends Service, M extends Method<S>> =
  Services[S][M] extends MethodDefinition<infer T, any, any, any> ? T : never;
export type Response<S extends Service, M extends Method<S>> =
  Services[S][M] extends MethodDefinition<any, any, any, infer T> ? T : never;
export type ErrorMessage = Error__Output;
export type Definition = MethodDefinition<any, any>;

const MAX_MESSAGE = 16 << 20;
const root = join(__dirname, "proto");
const api = loadSync(
  readdirSync(join(root, "jitsuin/v1")).map((name) => `jitsuin/v1/${name}`),
  { includeDirs: [root], longs: Number, enums: String, defaults: true, oneofs: true },
);

export function definitionOf(service: string, method: string): Definition {
  const found = (api[`jitsuin.v1.${service}`] as ServiceDefinition | undefined)?.[method];
  if (!found?.path) throw new TypeError(`The API has no method ${service}.${method}.`);
  return found;
}

export function serialize(method: Definition, request: unknown): Buffer {
  const find = (name: string) => (api[`jitsuin.v1.${name}`] ?? api[name])?.type as Descriptor | undefined;
  check(request, method.requestType.type as Descriptor, find);
  const data = method.requestSerialize(request);
  if (data.length > MAX_MESSAGE) throw new BadInput("TOO_LARGE", "A request may have 16 MiB; this has more.");
  return data;
}

export function isRepeatable(method: Definition): boolean {
  return method.options.idempotency_level !== "IDEMPOTENCY_UNKNOWN";
}

export const readErrorMessage = (api["jitsuin.v1.Error"] as MessageTypeDefinition<object, ErrorMessage>)
  .deserialize;
