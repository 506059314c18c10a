// A target and the replicas that scrape it, each with its own phase, clock and bad luck.

import { sampleOf } from './notation.ts';
import type { Random } from './random.ts';

export interface World {
  readonly replicas: number;
  readonly scrapes: number;
  readonly intervalMs: number;
  /** The interval from halfway on. */
  readonly laterIntervalMs?: number;
  /** These two are in intervals. A replica's skew makes its counter lag, or run ahead. */
  readonly jitter?: number;
  readonly skew?: number;
  /** For each scrape, the chance that it is lost, and that a longer outage begins. */
  readonly loss?: number;
  readonly outages?: number;
  /** The chance that the first of some lost scrapes leaves a stale marker. */
  readonly markers?: number;
  readonly resetsMs?: readonly number[];
  readonly histograms?: boolean;
  /** Takes the place of chance. */
  readonly isDown?: (replica: number, timeMs: number) => boolean;
}

export const changeMsOf = ({ scrapes, intervalMs }: World) => Math.ceil(scrapes / 2) * intervalMs;

export function intervalAt(world: World, timeMs: number) {
  return timeMs < changeMsOf(world)
    ? world.intervalMs
    : (world.laterIntervalMs ?? world.intervalMs);
}

/** A counter of the milliseconds since the target last started. */
function counterAt({ resetsMs = [] }: World, timeMs: number) {
  return Math.round(timeMs - (resetsMs.findLast((resetMs) => resetMs <= timeMs) ?? -1e8));
}

export function scrape(random: Random, world: World) {
  const { jitter = 0, skew = 0, loss = 0, outages = 0, markers = 0 } = world;
  const kind = world.histograms ? 'h' : '';
  return Array.from({ length: world.replicas }, (_, replica) => {
    const phase = random.next();
    const lagMs = random.next() * skew * world.intervalMs;
    const samples = [];
    let down = 0;
    let wasUp = false;
    for (let i = 0, slotMs = 0; i < world.scrapes; i++, slotMs += intervalAt(world, slotMs)) {
      const offset = phase + random.next() * jitter;
      const timeMs = Math.round(slotMs + offset * intervalAt(world, slotMs));
      if (timeMs <= Number(samples.at(-1)?.t ?? -1)) continue;
      if (random.chance(outages)) down = random.int(2, 25);
      const isUp = down-- <= 0 && !random.chance(loss) && !world.isDown?.(replica, timeMs);
      if (isUp) samples.push(sampleOf(timeMs, kind + counterAt(world, timeMs - lagMs)));
      else if (wasUp && random.chance(markers)) samples.push(sampleOf(timeMs, `${kind}stale`));
      wasUp = isUp;
    }
    return samples;
  });
}
