# shellcheck shell=bash disable=SC2154 # common.sh sets `scratch`
# Building packages, and asking apt, dnf and Helm for the package `pear` of the current folder.

quiet_gpg() { gpg -q --batch --yes --pinentry-mode loopback --passphrase '' "$@"; }

deb() {
	mkdir -p pool "$scratch/deb/DEBIAN"
	printf 'Package: %s\nVersion: 1\nSection: misc\nPriority: optional\nArchitecture: amd64\nMaintainer: test <test@example.org>\nDescription: %s\n' \
		"$1" "$2" >"$scratch/deb/DEBIAN/control"
	dpkg-deb -b "$scratch/deb" "pool/$1_1_amd64.deb" >/dev/null
}

apt_takes() (
	state=$(mktemp -d -p "$scratch")
	mkdir -p "$state/lists/partial"
	echo "deb [arch=amd64 signed-by=$PWD/archive.gpg] copy:$PWD stable main" >"$state/sources.list"
	cd "$state" || exit
	# The machine's own settings may leave out translations, and its packages only cost time.
	printf 'Dir::Etc::parts "/dev/null"; Dir::Etc::sourceparts "-"; Dir::Etc::sourcelist "%s"; Dir::State::lists "%s"; Dir::Cache "%s";
		Dir::State::status "/dev/null"; APT::Sandbox::User "%s"; APT::Architecture "amd64";' "$state/sources.list" "$state/lists" "$state" "$(id -un)" >settings
	export APT_CONFIG=$state/settings
	apt-get --error-on=any update && apt-get download pear
)

rpm_package() {
	printf 'Name: %s\nVersion: 1\nRelease: 1\nSummary: %s\nLicense: MIT\nBuildArch: noarch\n%%description\nx\n%%files\n' "$1" "$2" >"$scratch/spec"
	rpmbuild --quiet -bb -D "_topdir $scratch/rpm" "$scratch/spec"
	mkdir -p packages
	mv "$scratch"/rpm/RPMS/noarch/*.rpm packages
}

dnf_takes() {
	dnf -y -q --noplugins --installroot="$(mktemp -d -p "$scratch")" --releasever=1 --setopt=reposdir=/nonexistent \
		--repofrompath="local,file://$PWD" --setopt=local.repo_gpgcheck=1 --setopt=local.gpgcheck=0 --setopt=tsflags=test \
		--setopt="local.gpgkey=file://$PWD/archive.asc" --setopt=local.skip_if_unavailable=0 install pear
}

helm_takes() { helm verify --keyring archive.gpg pear-1.0.0.tgz; }
