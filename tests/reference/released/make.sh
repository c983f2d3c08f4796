#!/bin/sh
# Pins what commit facbd89 makes of its synthetic samples. Run it here, with a checkout of that commit as $1.
set -eu
for name in business households; do
  cp "$1/sample_data/$name.toml" .
  gzip -9n < "$1/sample_data/$name.csv" > "$name.csv.gz"
  PYTHONPATH="$1" python -m impvar_cli impute "$name.csv.gz" --spec "$name.toml" -o - --format csv |
    gzip -9n > "$name.imputed.csv.gz"
  PYTHONPATH="$1" python -m impvar_cli variance "$name.csv.gz" --spec "$name.toml" \
    --method all,jackknife,jackknife-linearized,bootstrap --replicates 20 | gzip -9n > "$name.report.csv.gz"
done
