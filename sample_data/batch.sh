#!/bin/sh
# A production run: check, then write the imputed file and the report together.
# Usage: sh batch.sh DATA SPEC FOLDER
set -u
data=$1 spec=$2 folder=$3

mkdir -p "$folder" &&
  impvar check "$data" --spec "$spec" --strict --quiet &&
  impvar variance "$data" --spec "$spec" --strict --quiet \
    --imputed "$folder/imputed.csv" -o "$folder/report.json"
status=$?

case $status in
  0) echo "Published to $folder." ;;
  2) echo "The call or the spec is wrong." >&2 ;;
  3) echo "The data need attention. Earlier results are as they were." >&2 ;;
  4) echo "Could not write to $folder. Earlier results are as they were." >&2 ;;
  *) echo "Stopped with status $status." >&2 ;;
esac
exit $status
