/** Sending as little of a document as the agent needs: its digests if they will do, and otherwise its bytes. */

import { createHash } from "node:crypto";
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import { BadInput, JitsuinError, unreadable } from "./errors";
import type { Document } from "./generated/jitsuin/v1/Document";

/** A file's path, or its contents. */
export type Source = string | URL | Uint8Array;
/** What one signature signs: one document, several files, or documents by name. */
export type Documents = Source | (string | URL)[] | Record<string, Source>;
/** The hashes to send, such as "sha256". With none, the bytes are sent. */
export type Need = string[];

/** One document on its way to the agent. */
export interface Outgoing {
  source: Source;
  messages: Document[];
  /** How many bytes follow in chunks. */
  streamedSize: number;
}

const CHUNK_SIZE = 256 << 10;
export const HASHES = ["sha256", "sha384", "sha512"];

export const isPath = (source: unknown) => typeof source === "string" || source instanceof URL;
export const pathOf = (path: string | URL) => (path instanceof URL ? fileURLToPath(path) : path);
export const nameOf = (source: Source) => (source instanceof Uint8Array ? "" : basename(pathOf(source)));

export function byName(documents?: Documents | null): [string, Source][] {
  if (documents === undefined || documents === null) return [];
  const listed = isPath(documents) || documents instanceof Uint8Array ? [documents as Source] : documents;
  const sources: unknown[] = Object.values(listed);
  if (!sources.every((source) => isPath(source) || source instanceof Uint8Array)) {
    throw new TypeError("A document is a path, or its bytes.");
  }
  return Array.isArray(listed) ? listed.map((source) => [nameOf(source), source]) : Object.entries(listed);
}

export async function* chunksOf(source: Source): AsyncIterable<Uint8Array> {
  if (source instanceof Uint8Array) {
    for (let at = 0; at < source.length; at += CHUNK_SIZE) yield source.subarray(at, at + CHUNK_SIZE);
    return;
  }
  try {
    yield* createReadStream(source, { highWaterMark: CHUNK_SIZE });
  } catch (cause) {
    throw unreadable(source, cause);
  }
}

export async function collect(chunks: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

export async function outgoing(source: Source, need: Need, name = "", signal?: AbortSignal): Promise<Outgoing> {
  if (!need.length) {
    const streamedSize = await sizeOf(source);
    return { source, messages: [{ name, streamedSize }], streamedSize };
  }
  const hashers = need.map((hash) => createHash(hash));
  let size = 0;
  for await (const chunk of chunksOf(source)) {
    signal?.throwIfAborted();
    for (const hasher of hashers) hasher.update(chunk);
    size += chunk.length;
  }
  const messages = hashers.map((hasher, n) => {
    const digest = { algorithm: `HASH_ALGORITHM_${need[n].toUpperCase()}`, value: hasher.digest() };
    return { name, digest, size } as Document;
  });
  return { source, messages, streamedSize: 0 };
}

async function sizeOf(source: Source): Promise<number> {
  if (source instanceof Uint8Array) return source.length;
  const status = await stat(source).catch((cause) => Promise.reject(unreadable(source, cause)));
  if (!status.isFile()) throw new BadInput("FILE_UNREADABLE", `${source} is not an ordinary file.`);
  return status.size;
}

/** The requests `first`, and then the chunks of the documents that they announce. */
export async function* withChunks<T>(first: T[], sent: Outgoing[]): AsyncIterable<T | { chunk: Uint8Array }> {
  yield* first;
  for (const { source, streamedSize } of sent.filter((document) => document.streamedSize)) {
    let left = streamedSize;
    for await (const chunk of chunksOf(source)) {
      if ((left -= chunk.length) < 0) break;
      yield { chunk };
    }
    if (left) throw new BadInput("FILE_CHANGED", `${source} changed while it was being read. Try again.`);
  }
}

/** Runs `attempt`, and again if the agent asks for other digests or the bytes. It asks before it does anything. */
export async function offering<T>(need: Need, attempt: (need: Need) => Promise<T>): Promise<T> {
  for (const tried = new Set<string>(); ; ) {
    tried.add(need.join());
    try {
      return await attempt(need);
    } catch (error) {
      if (!(error instanceof JitsuinError) || error.reason !== "CONTENT_NEEDED") throw error;
      const asked = error.faults.map((fault) => fault.suggestion);
      need = asked.every((hash) => HASHES.includes(hash)) ? asked : [];
      if (tried.has(need.join())) throw error;
    }
  }
}
