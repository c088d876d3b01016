import { prefixOf } from "./publisher.js";

/** The prefix that hides `key` among at least `least` of `keys`, by the rule and not by a site. */
export function expectedPrefix(key: string, keys: string[], least: number): string {
  let members = keys;
  for (let bits = 1; ; bits++) {
    const own = members.filter((member) => prefixOf(member, bits) === prefixOf(key, bits));
    if (Math.min(own.length, members.length - own.length) < least) return prefixOf(key, bits - 1);
    members = own;
  }
}

/** Sorts `wanted` into the sets whose members a host must not be able to tell apart. */
export function setsOf(wanted: string[], keys: string[], least: number): Map<string, string[]> {
  const sets = new Map<string, string[]>();
  for (const key of wanted) {
    const prefix = expectedPrefix(key, keys, least);
    sets.set(prefix, [...(sets.get(prefix) ?? []), key]);
  }
  return sets;
}
