/** The first position below `length` that passes a test which all later ones pass too, or `length`. */
export function searchFirst(length: number, passes: (position: number) => boolean): number {
  let low = 0;
  for (let high = length; low < high; ) {
    const middle = (low + high) >> 1;
    if (passes(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}
