"""Score commands as they come, to notice one that breaks a habit."""

import streamssm as ssm

habit = ["pull", "edit", "test", "edit", "test", "commit", "push"]
f = ssm.NGram(order=2)
f.step_many(habit * 20)

for command in ["pull", "edit", "push"]:
    print(f"{command:8} {f.step(command).bits:5.1f} bits")

after = f.next_probs(["edit", "test"])
print("after edit, test:", {command: round(p, 2) for command, p in after.items() if p > 0.05})
print("made up:", *ssm.sample(f, 10, seed=0)[1])
