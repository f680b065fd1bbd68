"""Build official cyipopt against the Ipopt in CasADi's wheel: `python -m presolve_tnlp.install_cyipopt`."""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from .ipopt.library import casadi_folder


class BuildError(Exception):
    pass


def cyipopt_works() -> bool:
    return subprocess.run([sys.executable, "-c", "import cyipopt"], capture_output=True).returncode == 0


def build() -> None:
    casadi = casadi_folder()
    if sys.platform == "win32":
        raise BuildError("this installer does not support Windows")
    if not (casadi / "include" / "coin-or" / "IpStdCInterface.h").exists():
        raise BuildError(f"the CasADi in {casadi} has no Ipopt headers")
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if shutil.which(compiler) is None:
        raise BuildError(f"the C compiler {compiler} is missing")
    with tempfile.TemporaryDirectory() as folder:
        # The wheel would be tied to this CasADi folder, so it must stay out of pip's cache.
        pip = [sys.executable, "-m", "pip", "install", "--no-cache-dir", "--no-deps", "--force-reinstall"]
        result = subprocess.run(
            [*pip, "--no-binary", "cyipopt", "cyipopt>=1.5"],
            env=_build_environment(casadi, Path(folder)),
            capture_output=True,
            text=True,
        )
    if result.returncode:
        raise BuildError("pip failed:\n" + "\n".join(result.stderr.splitlines()[-15:]))
    if not cyipopt_works():
        raise BuildError("it was built but does not import")


def _build_environment(casadi: Path, folder: Path) -> dict[str, str]:
    """cyipopt's build asks pkg-config for flags. A stand-in answers, so none has to be installed."""
    # The build splits the answer at spaces, hence the link with a plain name.
    link = folder / "casadi"
    link.symlink_to(casadi)
    stand_in = folder / "pkg-config"
    stand_in.write_text(f"#!/bin/sh\necho '-I{link}/include/coin-or -L{link} -lipopt'\n")
    stand_in.chmod(0o755)
    return os.environ | {
        "PATH": f"{folder}{os.pathsep}{os.environ.get('PATH', os.defpath)}",
        "LDFLAGS": f"{os.environ.get('LDFLAGS', '')} {shlex.quote(f'-Wl,-rpath,{casadi}')}",
    }


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m presolve_tnlp.install_cyipopt", description=__doc__)
    parser.add_argument("--force", action="store_true", help="replace a cyipopt that is already installed")
    if not parser.parse_args(arguments).force and cyipopt_works():
        print("cyipopt is already installed.")
        return 0
    print("Building cyipopt against CasADi's Ipopt; this takes about half a minute.", flush=True)
    try:
        build()
    except BuildError as error:
        print(f"Could not build cyipopt: {error}", file=sys.stderr)
        print("presolve_tnlp works without it, on the Ipopt embedded in CasADi.", file=sys.stderr)
        return 1
    print("cyipopt is installed.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
