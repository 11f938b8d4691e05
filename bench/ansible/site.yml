# The files and their lists come from host_vars/, which bench/reference.ts writes.
- name: Consul and DNS
  hosts: all
  become: true
  gather_facts: false
  tasks:
    - name: Add the user, with its group
      ansible.builtin.user:
        name: consul
        system: true
        home: /var/lib/consul
        create_home: false
        shell: /usr/sbin/nologin

    - name: Make the data folder
      ansible.builtin.file: { path: /var/lib/consul, state: directory, mode: '0700', owner: consul, group: consul }

    - name: Make the other folders
      ansible.builtin.file: { path: '{{ item.path }}', state: directory, mode: '{{ item.mode }}' }
      loop: '{{ folders }}'

    - name: Read the installed version, which is quicker than hashing the program
      ansible.builtin.command: /usr/local/bin/consul version
      register: installed
      changed_when: false
      failed_when: false

    - name: Install Consul
      ansible.builtin.copy: { src: '{{ consul_binary }}', dest: /usr/local/bin/consul, mode: '0755' }
      when: consul_version not in installed.stdout
      notify: Restart Consul

    - name: Write Consul's files
      ansible.builtin.copy: &file
        src: '{{ source }}{{ item.path }}'
        dest: '{{ item.path }}'
        mode: '{{ item.mode }}'
        owner: '{{ item.owner }}'
        group: '{{ item.group }}'
      loop: '{{ consul_files }}'
      notify: Restart Consul

    - name: Write the resolver's files
      ansible.builtin.copy: *file
      loop: '{{ dns_files }}'
      notify: Restart the resolver

    - name: Restart what has changed
      ansible.builtin.meta: flush_handlers

    - name: Keep the services running
      ansible.builtin.systemd_service: { name: '{{ item }}', state: started, enabled: true }
      loop: [consul, systemd-resolved]

  handlers:
    - name: Check Consul's configuration
      ansible.builtin.command: /usr/local/bin/consul validate /etc/consul.d
      listen: Restart Consul

    - name: Restart Consul's service
      ansible.builtin.systemd_service: { name: consul, state: restarted, daemon_reload: true }
      listen: Restart Consul

    - name: Wait until Consul listens
      ansible.builtin.wait_for: { port: 8501 }
      listen: Restart Consul

    - name: Restart the resolver
      ansible.builtin.systemd_service: { name: systemd-resolved, state: restarted }
