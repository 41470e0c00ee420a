/** Checking a request, as protobufjs would drop a misspelt field or value and leave the agent its default. */

import { BadInput } from "./errors";

interface Field {
  name: string;
  type: string;
  typeName: string;
  label: string;
}
export interface Descriptor {
  name: string;
  field?: Field[];
  value?: { name: string; number: number }[];
  oneofDecl?: { name: string }[];
}

const EXPECTED: Record<string, [string, (value: unknown) => boolean]> = {
  TYPE_STRING: ["a string", (value) => typeof value === "string"],
  TYPE_BOOL: ["true or false", (value) => typeof value === "boolean"],
  // A string would be taken for base64.
  TYPE_BYTES: ["a Buffer or Uint8Array", (value) => value instanceof Uint8Array],
  TYPE_INT32: ["a whole number", (value) => value === (Number(value) | 0)],
  TYPE_UINT32: ["a whole number from 0", (value) => value === Number(value) >>> 0],
  TYPE_INT64: ["a whole number", Number.isSafeInteger],
  TYPE_UINT64: ["a whole number from 0", (value) => Number.isSafeInteger(value) && Number(value) >= 0],
};

export function check(
  value: any,
  type: Descriptor,
  find: (name: string) => Descriptor | undefined,
  path = "",
): void {
  if (type.value) {
    if (type.value.some(({ name, number }) => value === name || value === number)) return;
    throw invalid(path, `one of: ${type.value.map(({ name }) => name).join(", ")}`);
  }
  if (typeof value !== "object" || value === null || Array.isArray(value) || value instanceof Date) {
    throw invalid(path || "The request", `an object with the fields of ${type.name}`);
  }
  for (const [name, given] of Object.entries(value)) {
    if (given === undefined || given === null || type.oneofDecl?.some((oneof) => oneof.name === name)) continue;
    const where = path ? `${path}.${name}` : name;
    const field = type.field?.find((known) => known.name === name);
    if (!field) throw invalid(where, `one of the fields ${type.field?.map((known) => known.name).join(", ")}`);
    const inner = find(field.typeName);
    // A map is a repeated field too, but its entries have no type of their own to be found.
    if (field.typeName && !inner) continue;
    const repeated = field.label === "LABEL_REPEATED";
    if (repeated && !Array.isArray(given)) throw invalid(where, "an array");
    const [wanted, fits] = EXPECTED[field.type] ?? [];
    for (const item of repeated ? (given as unknown[]) : [given]) {
      if (inner) check(item, inner, find, where);
      else if (fits && !fits(item)) throw invalid(where, wanted!);
    }
  }
}

function invalid(field: string, wanted: string): BadInput {
  return new BadInput("FIELD_INVALID", `${field} must be ${wanted}.`, { field });
}
