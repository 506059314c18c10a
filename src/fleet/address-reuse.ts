// A pod's IP address goes to another pod once it is free. Only the API server says so, and it may
// be lost just then. Were the newcomer taken for the pod, the pod's set would seem to be complete.
import { formatLabels, type LabelMap } from '../model/labels.ts';

const STATEFUL_POD = /-\d+$/;

/**
 * Why the server at the address of `pod` seems to be another, now that its external labels have gone
 * from `before` to `now`. Unset if they are the same, or the pod may just have been reconfigured.
 */
export function whyAnotherServer(
  pod: string,
  before: LabelMap,
  now: LabelMap,
  isListStale: boolean,
): string | undefined {
  const ownName = pod.slice(pod.indexOf('/') + 1);
  const namesAnotherPod = [...now].some(
    ([label, value]) =>
      before.get(label) === ownName && STATEFUL_POD.test(value) && !value.endsWith(ownName),
  );
  const labels = formatLabels(now);
  if (namesAnotherPod) return `another pod answers at its address, with the labels ${labels}`;
  if (isListStale && labels !== formatLabels(before))
    return `its labels changed to ${labels} while the API server is lost, so another pod may have its address`;
  return undefined;
}
