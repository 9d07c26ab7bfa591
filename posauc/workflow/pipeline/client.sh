# `source client.sh PYTHON STAGE …` runs a stage, by way of the job server if there is one.
# It needs no process but the rule's own shell: a client in Python would add 15 ms to every job.
# A rule with a `benchmark:` gives POSAUC_BENCHMARK a number, and is measured in its own process.
if [[ ${POSAUC_JOB_SERVER:-} && ! ${POSAUC_BENCHMARK:-} =~ ^[0-9]+$ ]]; then
  sent=
  {
    sent=yes
    trap '' PIPE
    printf '%s\0' "${POSAUC_JOB_SERVER#*:}" "$PWD" "${TMPDIR:-/tmp}" "${@:2}" '' >&9 &&
      read -r -u 9 code && return "$code"
  } 2>/dev/null 9<>"/dev/tcp/127.0.0.1/${POSAUC_JOB_SERVER%%:*}" || true
  [[ -z $sent ]] || echo "posauc: the job server lost a job; it runs again on its own." >&2
fi
"$1" -S "${BASH_SOURCE[0]%/*}/launch.py" "${@:2}"
