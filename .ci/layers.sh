#!/usr/bin/env bash
# Imports between the folders of src/ point one way, and only formats/ names a format.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"

# A folder may use those after it.
layers=(fuzz cli signers status init rewrite github report guard diagnose check formats artifact trust policy crypto tree xml json finding support)

# faults_in SRC: prints each line that breaks a rule.
faults_in() (
	cd "$1"
	above=""
	for folder in */; do
		[[ " ${layers[*]} " == *" ${folder%/} "* ]] || echo "$folder has no place among the layers"
	done
	for layer in "${layers[@]}"; do
		[[ -z $above ]] || grep -rnE "crate::(${above%|})\b" "$layer" || true
		above+="$layer|"
	done
	# These spellings would hide where an import points.
	grep -rnE 'crate::(\{|\*)|crate as |super::super' -- */ || true
	grep -nE 'super::' -- */mod.rs || true

	# `json` is also a syntax and a report format, and `signify` and `tauri` are tools.
	names=$(grep -rhA1 'spec: FormatSpec' formats | grep -oP 'name: "\K[^"]+' | grep -vxE 'json|signify|tauri' | paste -sd '|')
	grep -rnE --exclude-dir=formats "\"($names)\"|formats::($names)\b" . || true
)

faults=$(faults_in "$project/src")
[[ -z $faults ]] || { echo "$faults" && exit 1; }
passed "imports point one way, and only formats/ names a format"

for line in 'use crate::guard::Guard;' 'use crate::{cli};' 'use super::super::cli;' 'const NAME: &str = "dsse";'; do
	rm -rf "$scratch/src"
	cp -R "$project/src" "$scratch/src"
	echo "$line" >>"$scratch/src/tree/walk.rs"
	expect 0 "$line" faults_in "$scratch/src"
done
passed "a line that breaks a rule is found"
