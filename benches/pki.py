"""A throwaway authority, with certificates for the gateways and for Java."""

import subprocess
from pathlib import Path

PASSWORD = "throwaway"


def create(directory: Path) -> None:
    def run(command: str) -> None:
        subprocess.run(command.split(), cwd=directory, check=True, capture_output=True)

    def issue(name: str, options: str) -> None:
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout {name}.key"
        run(f"openssl req -x509 {key} -days 90 -subj /CN={name} -out {name}.pem {options}")

    issue("ca", "")
    for name in ("gateway", "java"):
        issue(
            name,
            "-CA ca.pem -CAkey ca.key -addext basicConstraints=critical,CA:FALSE "
            f"-addext subjectAltName=DNS:{name}.example,IP:127.0.0.1 -addext extendedKeyUsage=serverAuth,clientAuth",
        )
    run(f"openssl pkcs12 -export -in java.pem -inkey java.key -passout pass:{PASSWORD} -out java.p12")
