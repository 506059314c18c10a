// Edits label sets in the form that src/model/labels.ts draws. An edit says what to do with one of
// a backend's external labels:
//
// +-----------+---------------+----------------+------+-----------------------------------+
// | flags: 32 | name size: 32 | label size: 32 | name | the label with its external value |
// +-----------+---------------+----------------+------+-----------------------------------+
//
// Edits are sorted by name.

import { LABEL_TAG, NAME_TAG, VALUE_TAG } from '../../../model/tags';
import * as abi from '../../abi';
import { sharedBytes } from '../memory';

/** The label last opened: where its name starts and ends, and where its value starts. */
let name: usize = 0;
let nameEnd: usize = 0;
export let inside: usize = 0;

/** Where `editLabels` stopped reading, and where it stopped writing. */
export let readEnd: usize = 0;
export let writtenEnd: usize = 0;

/** Steps into a field, and returns its end; 0 if it is empty, or not in its shortest form. */
export function enter(at: usize, tag: u32, end: usize): usize {
  if (at + 2 > end || load<u8>(at) !== tag) return 0;
  let byte = usize(load<u8>(at, 1));
  let size = byte & 0x7f;
  let next = at + 2;
  for (let shift: usize = 7; byte >= 0x80; shift += 7) {
    if (next === end || shift > 21) return 0;
    byte = load<u8>(next++);
    size |= (byte & 0x7f) << shift;
  }
  inside = next;
  return byte !== 0 && size <= end - next ? next + size : 0;
}

/** Returns the label's end; 0 unless it is a name and then a value, with no byte to spare. */
function openLabel(at: usize, end: usize): usize {
  const labelEnd = inline.always(enter(at, LABEL_TAG, end));
  nameEnd = inline.always(enter(inside, NAME_TAG, labelEnd));
  name = inside;
  if (nameEnd === 0) return 0;
  return inline.always(enter(nameEnd, VALUE_TAG, labelEnd)) === labelEnd ? labelEnd : 0;
}

function compareBytes(a: usize, aSize: usize, b: usize, bSize: usize): i32 {
  const most = min(aSize, bSize);
  const same = inline.always(sharedBytes(a, b, most));
  return same === most ? i32(aSize - bSize) : i32(load<u8>(a + same)) - i32(load<u8>(b + same));
}

/** Whether the label set from `b` to `end` is greater than the one that lies just before it. */
export function rises(a: usize, b: usize, end: usize): bool {
  const most = min(b - a, end - b);
  const same = sharedBytes(a, b, most);
  if (same === most) return end - b > most;
  // The first differing byte may be a size, so it only locates the label to compare.
  let label = a;
  for (let next = a; next <= a + same; next = inline.always(enter(label, LABEL_TAG, b)))
    label = next;
  const aEnd = openLabel(label, b);
  const aName = name;
  const aNameEnd = nameEnd;
  const aValue = inside;
  const bEnd = openLabel(label + (b - a), end);
  const byName = compareBytes(aName, aNameEnd - aName, name, nameEnd - name);
  if (byName !== 0) return byName < 0;
  return compareBytes(aValue, aEnd - aValue, inside, bEnd - inside) < 0;
}

function write(from: usize, end: usize): void {
  if (end > from) memory.copy(writtenEnd, from, end - from);
  writtenEnd += end - from;
}

/**
 * Checks the labels that a series begins with, and writes them to `to` with the edits made.
 * Returns LABELS_ flags. With LABELS_IRREGULAR, the output must be ignored.
 */
export function editLabels(
  start: usize,
  end: usize,
  edits: usize,
  editsEnd: usize,
  to: usize,
): i32 {
  let found = 0;
  let edit = edits;
  let unwritten = start;
  let lastName: usize = 0;
  let lastNameSize: usize = 0;
  writtenEnd = to;
  let at = start;
  for (let isLabel = true; isLabel; ) {
    isLabel = at < end && load<u8>(at) === LABEL_TAG;
    const labelEnd = isLabel ? inline.always(openLabel(at, end)) : at;
    if (isLabel) {
      if (labelEnd === 0) return abi.LABELS_IRREGULAR;
      if (inline.always(compareBytes(lastName, lastNameSize, name, nameEnd - name)) >= 0)
        return abi.LABELS_IRREGULAR;
      lastName = name;
      lastNameSize = nameEnd - name;
    }
    while (edit < editsEnd) {
      const flags = load<u32>(edit);
      const nameSize = load<usize>(edit, 4);
      const order = isLabel
        ? inline.always(
            compareBytes(edit + abi.EDIT_HEADER_BYTES, nameSize, lastName, lastNameSize),
          )
        : -1;
      if (order > 0) break;
      const external = edit + abi.EDIT_HEADER_BYTES + nameSize;
      edit = external + load<usize>(edit, 8);
      const isServed = (flags & abi.EDIT_SERVED) !== 0;
      if (order < 0) {
        if (isServed) found = abi.LABELS_SURPRISING;
        if (flags & abi.EDIT_DROPS_EXTERNAL || edit === external) continue;
        write(unwritten, at);
        write(external, edit);
        unwritten = at;
        continue;
      }
      const isOwn = !isServed || compareBytes(external, edit - external, at, labelEnd - at) !== 0;
      if (isOwn) found = abi.LABELS_SURPRISING;
      if (flags & (isOwn ? abi.EDIT_DROPS_OWN : abi.EDIT_DROPS_EXTERNAL)) {
        write(unwritten, at);
        unwritten = labelEnd;
      }
    }
    at = labelEnd;
  }
  write(unwritten, at);
  readEnd = at;
  return found;
}
