#!/usr/bin/env bash
# Shows that the tests can fail: removes one safeguard at a time from a copy of the engine, and lists the tests that notice.
set -euo pipefail
cd "$(dirname "$0")/.."
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
git ls-files -z | xargs -0 cp --parents -t "$copy"
cd "$copy"
status=0

remove() {
  local what=$1 file=src/F2.Storage/$2 edit=$3 filter=$4
  cp "$file" original.bak
  sed -i "$edit" "$file"
  if cmp -s "$file" original.bak; then echo "The edit for $what no longer applies to $file."; exit 2; fi
  echo "Without $what:"
  TMPDIR=$copy dotnet test tests/F2.Storage.Tests -p:RunAnalyzers=false -p:TreatWarningsAsErrors=false --filter "$filter" > output.log 2>&1 || true
  grep -oP '^  Failed F2\.Storage\.Tests\.\K[\w.]+' output.log | sort -u | sed 's/^/  /' || { echo "  no test failed"; status=1; }
  cp original.bak "$file"
}

remove "the journal sync" Durability/JournalFiles.cs '/_segments.Sync();/d' A_crash_at_any_IO
remove "the directory sync" Io/Disk.cs 's/static files => files.SyncDirectory()/static _ => { }/' A_crash_at_any_IO
remove "the truncation counter" Tiers/ColdStore.cs '/Interlocked.Increment(ref _truncations);/d' InterleavingTests
remove "Conditional-Insert's re-check" Tiers/ConditionalInsert.cs 's/return stillOnChain || /return /' 'InterleavingTests|LinearizabilityTests'
remove "the read-cache guard" Tiers/ConditionalInsert.cs 's/ || hot.Log.Begin > mark.Flushed//' InterleavingTests
remove "the second look at a shortcut's line" Index/ShortcutTable.cs 's/return Volatile.Read(ref \*line) == chunk.Bits ? found : default;/return found;/' ShortcutTests
exit $status
