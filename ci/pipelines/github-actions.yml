# Copy to .github/workflows/. Quick on each push; deep each night, with a fresh seed.
name: pageproof

on:
  push:
  pull_request:
  schedule:
    - cron: "17 2 * * *"

permissions:
  contents: read

env:
  # The run's id is the same in every shard, and new each night.
  CHECK_ARGS: ${{ github.event_name == 'schedule' && format('--deep --time 7200 --seed {0}', github.run_id) || '' }}

jobs:
  # Built once, since merge refuses shards of different builds.
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: cargo build --release --locked --bin pageproof
      - uses: actions/upload-artifact@v4
        with:
          name: program
          path: target/release/pageproof

  shard:
    needs: build
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4]
    env:
      SHARD: ${{ matrix.shard }}
      SHARDS: ${{ strategy.job-total }}
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: program
      - run: |
          chmod +x pageproof
          status=0
          ./pageproof check $CHECK_ARGS --shard "$SHARD/$SHARDS" --json >"check-$SHARD.json" || status=$?
          ./pageproof sabotage $SABOTAGE_ARGS --shard "$SHARD/$SHARDS" --json >"sabotage-$SHARD.json" || status=$?
          exit $status
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: shard-${{ matrix.shard }}
          path: |
            *.json
            pageproof-failures/

  merge:
    needs: shard
    if: always()
    runs-on: ubuntu-latest
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - run: |
          chmod +x pageproof
          status=0
          for run in check sabotage; do
            ./pageproof merge "$run"-*.json --junit "report/$run.xml" --html "report/$run.html" || status=$?
          done
          exit $status
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: report
          path: |
            report/
            pageproof-failures/
