// The two questions, in their order: does the series exist at this time, and whose values?
import type { Labels } from '../model/labels.ts';
import type { Query } from '../model/query.ts';
import type { SampleIndexes, Samples } from '../model/samples.ts';
import { countFills, type Decision, UNCHANGED, usedCopiesOf } from './decision.ts';
import type { DecodedSeries } from './decoded.ts';
import { type Evidence, type ScrapeTarget, scrapeTargetOf } from './evidence.ts';
import { agreementOf } from './presence/agreement.ts';
import { presenceByMarkers } from './presence/by-markers.ts';
import { presenceByScrapes } from './presence/by-scrapes.ts';
import { candidatesOf, findOverruled, type Presence, withMarkers } from './presence/presence.ts';
import { scrapesOf } from './presence/scrapes.ts';
import { ValueChooser } from './values/choose.ts';

/** The series has to be tried again once this target's `up` has been read. */
export interface Undecided {
  readonly needsUpOf: ScrapeTarget;
}

interface Decided {
  readonly indexes: SampleIndexes;
  readonly decision: Decision;
}

export class Decider {
  readonly #upSamples: Samples;
  readonly #values: ValueChooser;

  constructor(query: Query, upSamples: Samples, hold: (bytes: number) => void) {
    this.#upSamples = upSamples;
    this.#values = new ValueChooser(query, hold);
  }

  decide(labels: Labels, series: DecodedSeries, evidence?: Evidence): Decided | Undecided {
    const { copies } = series;
    const withSamples = copies.filter((copy) => copy.length > 0);
    if (withSamples.length === 0) return unchanged(series, 0);

    const union = presenceByMarkers(series);
    const inUnion = candidatesOf(series, union);
    const agreement = agreementOf(series, union, inUnion);
    const byUp =
      agreement === 'disagree' ? this.#presenceByUp(labels, series, evidence) : undefined;
    if (byUp && 'needsUpOf' in byUp) return byUp;
    if (!byUp && withSamples.length === 1) return unchanged(series, copies.indexOf(withSamples[0]));

    const presence = byUp ?? union;
    const candidates = byUp ? candidatesOf(series, byUp) : inUnion;
    const { valueIndexes, flaw, hasDifferentCounters } = this.#values.choose(
      labels,
      series,
      presence,
      candidates,
    );
    if (agreement === 'agree' && valueIndexes === inUnion[0].valueIndexes)
      return unchanged(series, 0);
    return {
      indexes: withMarkers(series, valueIndexes, presence),
      decision: {
        flaw,
        hasDifferentCounters,
        usedCopies: usedCopiesOf(series, valueIndexes),
        filled: countFills(series, valueIndexes, copies.indexOf(withSamples[0])),
        presence: agreement === 'disagree' ? (byUp ? 'up' : 'union') : undefined,
        overruled: findOverruled(series, presence),
      },
    };
  }

  /** Nothing where there is no evidence. */
  #presenceByUp(
    labels: Labels,
    series: DecodedSeries,
    evidence: Evidence | undefined,
  ): Presence | Undecided | undefined {
    const target = evidence && scrapeTargetOf(labels);
    if (!target) return undefined;
    const up = evidence(target);
    if (up === 'unavailable') return undefined;
    if (up === 'unread') return { needsUpOf: target };
    try {
      const scrapes = scrapesOf(series, labels, up, this.#upSamples);
      return scrapes && presenceByScrapes(series, scrapes);
    } finally {
      this.#upSamples.clear();
    }
  }
}

function unchanged({ copies }: DecodedSeries, copy: number): Decided {
  const ofPeer: Decision = { ...UNCHANGED, usedCopies: [copy], flaw: 'absent', presence: 'union' };
  return { indexes: copies[copy], decision: copy === 0 ? UNCHANGED : ofPeer };
}
