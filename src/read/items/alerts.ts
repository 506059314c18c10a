import { z } from 'zod';
import type { ReplicaPlan } from '../plan/plan.ts';
import type { RequestContext } from '../request.ts';
import { askReplicas, checked, convertEach, looseList } from './ask-replicas.ts';
import { bestOf, findCopies, timeScore } from './copies.ts';
import { labelsSchema, maySeeSeries, shownLabels } from './item-labels.ts';

const STATES = ['inactive', 'pending', 'firing'];

const alertSchema = z.looseObject({ labels: labelsSchema, state: z.string() });
const replySchema = z.object({ alerts: looseList });

export type Alert = z.infer<typeof alertSchema>;

/** Scores an alert or an alerting rule: the nearer to firing, the higher. */
export function stateScore({ state }: { state?: string }): number {
  return STATES.indexOf(state ?? '');
}

/** A client sees an alert if it may read the `ALERTS` series for it. */
export function parseAlerts(
  request: RequestContext,
  list: unknown,
  replica: ReplicaPlan,
): Promise<Alert[]> {
  return convertEach(request, list, alertSchema, (alert) => {
    const labels = shownLabels(request, alert.labels, replica);
    const isShown = maySeeSeries(request, 'ALERTS', { ...labels, alertstate: alert.state });
    return isShown ? { ...alert, labels } : undefined;
  });
}

/** An alert fires if it does on any replica, and is shown as on the one that has had it longest. */
export function mergeAlerts(lists: readonly (readonly Alert[])[]): Alert[] {
  // Two rules can give alerts with the same labels. Annotations often quote a replica's own value.
  return findCopies(
    lists,
    ({ labels, annotations }) => [labels, annotations],
    ({ labels }) => labels,
  ).map((copies) => bestOf(copies, stateScore, ({ activeAt }) => -timeScore(activeAt)));
}

export async function findAlerts(request: RequestContext): Promise<{ alerts: Alert[] }> {
  const answers = await askReplicas<Alert[]>(request, {
    route: 'alerts',
    parse: (data, replica) => parseAlerts(request, checked(replySchema, data).alerts, replica),
    isEmpty: (alerts) => alerts.length === 0,
  });
  return { alerts: mergeAlerts(answers.map(({ value }) => value)) };
}
