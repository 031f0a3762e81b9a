#!/usr/bin/env bash
# Fills real file systems under a store, and checks that it opens, reads, takes deletes and writes again.
# It mounts images on loop devices, so it needs root, and is not part of CI.
#
#   tests/full-disk.sh [ext4] [btrfs] [xfs]
#
# F2_IMAGE_MIB (320), F2_BUDGET_MIB (32), F2_VALUE_BYTES (4000) and F2_IO_BACKEND (Auto) change the setup.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
mount=$work/mount
trap 'if mountpoint -q "$mount"; then umount "$mount"; fi; rm -rf "$work"' EXIT
mkdir "$mount"
dotnet build tests/full-disk.cs --output "$work/bin" --verbosity quiet

format() {
  if mountpoint -q "$mount"; then umount "$mount"; fi
  rm -f "$work/image"
  truncate --size "${F2_IMAGE_MIB:-320}M" "$work/image"
  "mkfs.$1" -q "$work/image" > /dev/null
  mount -o loop "$work/image" "$mount"
}

step() {
  timeout 600 dotnet "$work/bin/full-disk.dll" \
    "$1" "$mount" "$work/ledger" "${F2_BUDGET_MIB:-32}" "${F2_IO_BACKEND:-Auto}" "${F2_VALUE_BYTES:-4000}"
}

take_the_rest() {
  cat /dev/urandom > "$mount/ballast" 2> /dev/null || true
  sync -f "$mount"
}

if [ $# -eq 0 ]; then set -- ext4 btrfs xfs; fi
for system in "$@"; do
  echo "$system: the store fills the disk, and stops"
  format "$system"
  step fill
  take_the_rest
  step free

  echo "$system: the store fills the disk, and is killed"
  format "$system"
  # The step kills itself, which the shell reports as "Killed".
  step fill-and-crash || [ $? -eq 137 ]
  take_the_rest
  step free

  echo "$system: another file fills the disk under the running store"
  format "$system"
  step squeeze

  echo "$system: the same, after the directory is copied"
  format "$system"
  step copy-and-squeeze
done
echo "All passed."
