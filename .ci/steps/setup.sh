# Installs the system packages and the tools.
packages=(clang doctest-dev g++ g++-aarch64-linux-gnu git libclang-rt-dev libeigen3-dev libxsimd-dev
  qemu-user)
if [[ $(dpkg-query -W -f '${db:Status-Status}\n' "${packages[@]}" 2>&1 | sort -u) != installed ]]; then
  as_root=()
  [[ $EUID -eq 0 ]] || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
fi
python3 -m venv "$work/tools"
"$tools/pip" install --quiet -r .ci/requirements.txt
