/** What went into one answer. */
export class ReadStats {
  series = 0;
  samples = 0;
  bytes = 0;
  chunksPassed = 0;
  chunksReencoded = 0;
  samplesFilled = 0;
  overlappingSeries = 0;
  seriesOverruled = 0;
  samplesOverruled = 0;
  seriesUncompared = 0;
  startTimesDropped = 0;
}
