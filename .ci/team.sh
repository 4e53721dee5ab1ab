#!/usr/bin/env bash
# A registry with two publishers and three approvers, who sign with a key file, gpg and ssh-agent. Each change goes
# through the local hook, the example job for GitLab and the server's hook.
# shellcheck source=.ci/common.sh
source "$(dirname "$0")/common.sh"
export GNUPGHOME=$scratch/gnupg
mkdir -m 700 "$GNUPGHOME"
eval "$(ssh-agent -s -a "$scratch/agent")" >/dev/null
trap 'gpgconf --kill all; kill "$SSH_AGENT_PID"; rm -rf "$scratch"' EXIT

new_repository
mkdir keys approvers
sigpolicy keygen --out "$scratch/pear.key" >keys/pear.pub 2>/dev/null
sigpolicy keygen --out "$scratch/plum.key" >"$scratch/plum.pub" 2>/dev/null
sigpolicy keygen --out "$scratch/approver.key" >approvers/file.pub 2>/dev/null
gpg -q --batch --passphrase '' --quick-gen-key gpg@example.org ed25519 sign never 2>/dev/null
gpg --armor --export >approvers/gpg.asc
ssh-keygen -q -t ecdsa -N '' -f "$scratch/id" && ssh-add -q "$scratch/id" && rm "$scratch/id"
echo "ssh@example.org $(cat "$scratch/id.pub")" >approvers/ssh
cat >sigpolicy.toml <<'POLICY'
version = 2
keys.publishers.files = ["keys/*.pub"]
keys.approvers.files = ["approvers/*"]
approval = { name = "example/registry", keys = ["approvers"], threshold = 3 }

[[rule]]
name = "plugins"
paths = ["plugins/*/SUMS"]
format = "detached"
keys = ["publishers"]
signer = "keys/{2}.pub"
lists = [{ lines = "sums", covers = ["plugins/**"] }]
POLICY

# publish FOLDER KEY
publish() {
	mkdir -p "plugins/$1" && echo "$RANDOM" >"plugins/$1/main.js"
	sigpolicy refresh "plugins/$1" && sigpolicy sign "plugins/$1" --key "$scratch/$2.key"
}
commit() { git add -A && git commit -q -m change; }

expect 0 signed publish pear pear
sigpolicy install-hook >/dev/null
expect 0 "1 verified" commit
git init -q --bare -b main "$scratch/server" && git remote add origin "$scratch/server"
cp "$project/hooks/update" "$scratch/server/hooks"
git -C "$scratch/server" config sigpolicy.refs 'refs/tags/*'
expect 0 "1 verified" git push origin main

gitlab_job() (
	git push -qf origin HEAD:refs/heads/request 2>/dev/null
	export CI_BUILDS_DIR=$scratch/builds CI_MERGE_REQUEST_TARGET_BRANCH_NAME=main
	rm -rf "$CI_BUILDS_DIR" && git clone -q -b request "$scratch/server" "$CI_BUILDS_DIR/project" && cd "$CI_BUILDS_DIR/project"
	sh -ec "$(sed -n '/^    - |$/,/^  artifacts:/s/^      //p' "$project/examples/gitlab/.gitlab-ci.yml")"
)

git checkout -q -b change
cp "$scratch/plum.pub" keys
expect 1 "may not sign here" publish plum pear
expect 0 signed publish plum plum
expect 0 "2 verified" commit
expect 6 "3 approvers must run" gitlab_job
expect 0 '"check_name": "approval-needed"' cat "$scratch/builds/project/gl-code-quality-report.json"
for signer in "--key=$scratch/approver.key" --gpg "--key=$scratch/id.pub"; do
	expect 1 approval-needed git push origin change:main
	expect 0 "approved by" sigpolicy approve --base main "$signer"
	expect 0 "2 verified" commit
done
expect 0 "approved by" gitlab_job
expect 0 "approved by" git push origin change:main
passed "a second publisher joins with the signatures of a key file, gpg and ssh-agent"

statement=sigpolicy.approvals/0001.txt
expect 0 Good ssh-keygen -Y verify -f approvers/ssh -I ssh@example.org -n sigpolicy-approval -s "$(grep -l SSH "$statement".sig.*)" <"$statement"
expect 0 Good gpg --verify "$(grep -l PGP "$statement".sig.*)" "$statement"
passed "gpg and ssh-keygen verify the statement"

expect 0 signed publish pear pear
cp plugins/pear/* plugins/plum
expect 1 untrusted-key commit
commit_all
expect 2 untrusted-key gitlab_job
expect 1 untrusted-key git push origin change:main
passed "one publisher's release in the other's folder is stopped at all three places"
