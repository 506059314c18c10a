// Property tests run on fast-check with one fixed seed, so every run sees the same cases. A failure
// prints the smallest case that fast-check could shrink it to.
import fc from 'fast-check';

const SEED = 1;

/** How many damaged inputs each fuzz test tries. */
export const FUZZ_ROUNDS = Number(process.env.FUZZ_ROUNDS ?? 3000);

/** Seeds for `seeded`, where data is too long to shrink by its parts. A smaller seed is no simpler. */
export const anySeed = fc.noShrink(fc.noBias(fc.nat()));

/** Runs `check`, which fails by throwing, on so many values of an arbitrary. */
export function forAll<T>(values: fc.Arbitrary<T>, numRuns: number, check: (value: T) => void) {
  fc.assert(
    fc.property(values, (value) => void check(value)),
    { seed: SEED, numRuns },
  );
}

export function forAllAsync<T>(
  values: fc.Arbitrary<T>,
  numRuns: number,
  check: (value: T) => Promise<void>,
) {
  return fc.assert(fc.asyncProperty(values, check), { seed: SEED, numRuns });
}
