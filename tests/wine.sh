#!/usr/bin/env bash
# Publishes the tests for win-x64, and runs those of locking, kills, backups and the tool under Debian's Wine.
# An argument replaces that choice by a regular expression for the tests' full names.
set -euo pipefail
cd "$(dirname "$0")/.."

# The tests that crash at every I/O use only a simulated disk, and would take minutes.
tests=${1:-'\.(Opening|LostDirectory|FileSystem|Descriptor|Scanner|Backup|Kill|Format)Tests\.(?!A_crash_at)|\.Tool\.'}
work=$PWD/artifacts/wine

if ! command -v wine >/dev/null; then
  sudo=
  [ "$(id -u)" -eq 0 ] || sudo=sudo
  $sudo apt-get update -qq
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends wine wine64
fi

dotnet publish tests/F2.TestRunner --configuration Debug --runtime win-x64 --self-contained \
  --artifacts-path "$work/build" --output "$work/programs" --verbosity quiet \
  -p:IsRidAgnostic=false -p:WithoutSampleAndBenchmarks=true -p:RunAnalyzers=false

WINEPREFIX=$(mktemp -d)
export WINEPREFIX WINEDEBUG=-all
# This ends the processes of this prefix, and no others.
trap 'wineserver --kill || true; wineserver --wait; rm -rf "$WINEPREFIX"' EXIT
WINEDLLOVERRIDES='mscoree,mshtml=' wine wineboot --init

# Wine cannot map the runtime's code twice, as write-xor-execute needs, and has no ICU.
export DOTNET_EnableWriteXorExecute=0 DOTNET_SYSTEM_GLOBALIZATION_INVARIANT=1
export F2_PUBLISHED=1 F2_REPOSITORY="Z:$PWD"
timeout 30m wine "$work/programs/F2.TestRunner.exe" "$tests" < /dev/null 2>&1 | cat
