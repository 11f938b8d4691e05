# A Vagrant provider whose machines are lab hosts that are up already. Tests load it as the user's own Vagrantfile.
class LabProvider < Vagrant.plugin("2", :provider)
  def initialize(machine)
    @machine = machine
  end

  def action(name)
    Vagrant::Action::Builder.new.tap { |steps| steps.use Vagrant::Action::Builtin::SSHRun if name == :ssh_run }
  end

  def state
    Vagrant::MachineState.new(:running, "running", "running")
  end

  def ssh_info
    { host: ENV.fetch("LAB_HOST_#{@machine.name}"), port: 22, username: "ops", private_key_path: ENV.fetch("LAB_KEY") }
  end
end

class LabPlugin < Vagrant.plugin("2")
  name "lab"
  provider(:lab, box_optional: true) { LabProvider }
end
