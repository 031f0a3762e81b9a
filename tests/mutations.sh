#!/usr/bin/env bash
# Shows that the tests can fail: removes one safeguard at a time from a copy of the code, and lists the tests that notice.
# With an argument, it removes only the safeguards whose names contain it.
set -euo pipefail
only=${1:-}
cd "$(dirname "$0")/.."
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
# Under root, PostgreSQL runs as another user, and keeps its files in here.
chmod a+x "$copy"
git ls-files -z | xargs -0 cp --parents -t "$copy"
cd "$copy"
status=0

remove() {
  local what=$1 file=src/$library/$2 edit=$3 filter=$4
  if [[ $what != *"$only"* ]]; then return; fi
  cp "$file" original.bak
  sed -i "$edit" "$file"
  if cmp -s "$file" original.bak; then echo "The edit for $what no longer applies to $file."; exit 2; fi
  echo "Without $what:"
  dotnet build "tests/$tests" -p:RunAnalyzers=false -p:TreatWarningsAsErrors=false -p:WithoutSampleAndBenchmarks=true \
    > output.log 2>&1 || { cat output.log; exit 2; }
  TMPDIR=$copy dotnet test "tests/$tests" --no-build --filter "$filter" > output.log 2>&1 || true
  # A test that could not get a database has noticed nothing.
  if grep -q 'SharedServers.PostgreSqlAsync' output.log; then head -n 30 output.log; exit 2; fi
  grep -oP "^  Failed $tests\.\K[\w.]+" output.log | sort -u | sed 's/^/  /' || { echo "  no test failed"; status=1; }
  cp original.bak "$file"
}

library=F2.Storage tests=F2.Storage.Tests
remove "the journal sync" Durability/JournalFiles.cs '/_segments.Sync();/d' A_crash_at_any_IO
remove "the directory sync" Io/Disk.cs 's/static files => files.SyncDirectory()/static _ => { }/' A_crash_at_any_IO
remove "the truncation counter" Tiers/ColdStore.cs '/Interlocked.Increment(ref _truncations);/d' InterleavingTests
remove "Conditional-Insert's re-check" Tiers/ConditionalInsert.cs 's/return stillOnChain || /return /' 'InterleavingTests|LinearizabilityTests'
remove "the read-cache guard" Tiers/ConditionalInsert.cs 's/ || hot.Log.Begin > mark.Flushed//' InterleavingTests
remove "the second look at a shortcut's line" Index/ShortcutTable.cs 's/return Volatile.Read(ref \*line) == chunk.Bits ? found : default;/return found;/' ShortcutTests

library=F2.Orleans.PostgreSql tests=F2.Orleans.Tests
guards='Traps.FenceTests|Traps.LeaseTests|Traps.GenerationTests|PostgreSqlSimulationTests'
# Several of these leave a test waiting for what never comes.
export F2_PATIENCE_SECONDS=${F2_PATIENCE_SECONDS:-60}
remove "PostgreSQL's fence of commits" Schema/sessions.sql 's/\(p_position - 1 AND p_position\) AND NOT fenced/\1/' "$guards"
remove "PostgreSQL's fence of steps" Schema/steps.sql 's/\(p_step - 1 AND p_step\) AND NOT fenced/\1/' "$guards"
remove "PostgreSQL's order of steps" Schema/steps.sql 's/ AND step BETWEEN p_step - 1 AND p_step//' "$guards"
remove "PostgreSQL's lease check" Sessions/Session.cs 's/ && Lease.IsHeld ? tenure/ ? tenure/' "$guards"
remove "PostgreSQL's generation" Cache/CacheTags.cs 's/ && left == foundGeneration//' "$guards"
remove "PostgreSQL's check of since" Ownership/Takeover.cs 's/ && position > since//' "$guards"
exit $status
