// Which series are compared with each other.
import { encodeLabels, LabelCursor, type Labels, METRIC_NAME } from '../../model/labels.ts';
import * as abi from '../../wasm/abi.ts';
import { workspace } from '../../wasm/workspace.ts';

/** `alert` is one alert in its two states. The others share a metric name, `job` and `instance`. */
export type Kind = 'target' | 'no instance' | 'alert';

const ALERT_STATE = Buffer.from('alertstate');
const FIRING = Buffer.from('firing');
const [ALERTS, ALERTS_FOR_STATE] = ['ALERTS', 'ALERTS_FOR_STATE'].map(
  (name) => hashTarget(encodeLabels([[METRIC_NAME, name]]))[abi.TARGET_NAME_HASH],
);

/** Finds the group of one series after another. Nearly every series passes through here. */
export class GroupKey {
  kind: Kind = 'target';
  nameHash = 0;
  isFiring = false;
  #labels: Labels | undefined;
  #hash = 0;
  /** An alert's labels, without `alertstate`. */
  #alert = '';

  /** Reading the same labels again costs nothing. */
  read(labels: Labels): this {
    if (labels === this.#labels) return this;
    this.#labels = labels;
    const report = hashTarget(labels);
    this.#hash = report[abi.TARGET_HASH];
    this.nameHash = report[abi.TARGET_NAME_HASH];
    this.kind = report[abi.TARGET_HAS_INSTANCE] === 1 ? 'target' : 'no instance';
    this.isFiring = false;
    if (this.nameHash === ALERTS || this.nameHash === ALERTS_FOR_STATE) this.#readAlert(labels);
    return this;
  }

  /** What the series of a group have in common. `comparison` tells the lists of replicas apart. */
  idIn(comparison: number): number | string {
    return this.kind === 'alert' ? `${comparison} ${this.#alert}` : this.#hash + comparison;
  }

  #readAlert(labels: Labels): void {
    this.kind = 'alert';
    this.#alert = Buffer.from(labels).toString('latin1');
    for (const cursor = new LabelCursor().open(labels); cursor.next(); ) {
      if (cursor.compareName(ALERT_STATE) !== 0) continue;
      this.#alert = this.#alert.slice(0, cursor.start) + this.#alert.slice(cursor.end);
      this.isFiring = cursor.hasValue(FIRING);
    }
  }
}

function hashTarget(labels: Labels): Float64Array {
  const { wasm, bytes, report } = workspace.withRoom(labels.length + 8);
  bytes.set(labels);
  wasm.hashTarget(labels.length);
  return report;
}
