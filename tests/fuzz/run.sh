#!/usr/bin/env bash
# Builds the libFuzzer targets with clang and runs each for SECONDS. Usage: run.sh CLANG++ SECONDS
set -euo pipefail
cd "$(dirname "$0")/../.."
out=build/fuzz
mkdir -p $out/expression $out/table $out/problem
cp tests/cases/pilots/problem.toml $out/problem/pilots
cp examples/vessel/problem.toml $out/problem/vessel
printf 'f(a,b)=if(a<=b,a^2,-b)\nk=pi/2\nclamp(f(x,k),0,1)*sin(1e-3)>=hypot(x,2)' >$out/expression/seed
printf '# log\nt;x;note\n2024-01-31T10:00:00+01:00;1,5;"a"\n2024-02-01 10:00:01,5;NaN;\n' >$out/table/clock
printf 't,x\ns,m\n0,1.5\n1e4,-2e3\n3e4,4\n' >$out/table/plain

printf '14:59:54.900 -> t:0,x:1\n14:59:55.000 -> t:0.1 sec,x:True\n' >$out/table/monitor
printf 'Name\tt\tName\tx\nSampleTime[ms]\t1\tSampleTime[ms]\t1\n\n0\t1\t0\t2\nEOF\n' >$out/table/scope

fuzz() {
  local name=$1
  shift
  "$compiler" -std=c++20 -O1 -gline-tables-only -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -I. -Iinclude \
    "tests/fuzz/${name}_fuzz.cpp" "$@" -lfmt -o "$out/${name}_fuzz"
  "$out/${name}_fuzz" "$out/$name" -max_total_time="$seconds" -max_len=2048 -timeout=10 -artifact_prefix="$out/" -verbosity=0 -print_funcs=0 -print_final_stats=1
}

compiler=$1
seconds=$2
fuzz expression host/expr/*.cpp
fuzz table host/io/{cell,header,layouts,matlab,records,row_kinds,table,text}.cpp host/expr/names.cpp \
  host/logs/{log_runs,resampling,series}.cpp host/numeric/statistics.cpp
# toml++ is the packaged library, as in dsml. Its header marks as unreachable a branch that accented letters take.
fuzz problem host/io/{network_file,problem_file,text,toml_patch,toml_value}.cpp host/expr/names.cpp \
  -DTOML_HEADER_ONLY=0 -DTOML_SHARED_LIB=1 -ltomlplusplus
