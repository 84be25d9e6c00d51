variable "admin_cidrs" {
  description = "The networks that may reach the Kubernetes API. Include the machine that runs Terraform."
  type        = list(string)

  validation {
    condition     = length(var.admin_cidrs) > 0 && alltrue([for cidr in var.admin_cidrs : can(cidrnetmask(cidr)) && !endswith(cidr, "/0")])
    error_message = "Give one or more IPv4 networks, such as [\"203.0.113.7/32\"], and not the whole internet."
  }
}

variable "name" {
  description = "Names the cluster, the image repository and the roles, and starts the bucket's name."
  type        = string
  default     = "cloudohc"

  validation {
    condition     = can(regex("^[a-z][a-z0-9-]{1,22}[a-z0-9]$", var.name))
    error_message = "Use 3 to 24 lower-case letters, digits and hyphens."
  }
}

variable "region" {
  description = "The AWS region."
  type        = string
  default     = "us-east-1"
}

variable "kubernetes_version" {
  description = "A version in EKS's standard support. The cluster autoscaler follows it."
  type        = string
  default     = "1.36"
}

variable "image_tag" {
  description = "The tag that the schedule runs. Tags cannot be overwritten: push a new one to upgrade."
  type        = string
  default     = "0.3.0"
}

variable "config_file" {
  description = "The TOML configuration that the schedule refreshes. Default: deploy/kubernetes/config.toml."
  type        = string
  default     = null
}

variable "schedule" {
  description = "When to refresh, as a cron expression in UTC. Default: that of the CronJob, 03:00 on the 10th."
  type        = string
  default     = null
}

variable "schedule_suspended" {
  description = "Keep the schedule, but start no refresh."
  type        = bool
  default     = false
}

variable "alarm_emails" {
  description = "Who is told when a refresh fails or the product is stale. Each must confirm a mail from AWS."
  type        = set(string)
  default     = []
}

variable "max_age_days" {
  description = "The age of the latest release at which the product counts as stale. Raise it for a rarer schedule."
  type        = number
  default     = 35

  validation {
    condition     = var.max_age_days > 0
    error_message = "Give a number of days above 0."
  }
}

variable "workers" {
  description = "Worker pods of a job, of one core each."
  type        = number
  default     = 30

  validation {
    condition     = var.workers >= 1 && floor(var.workers) == var.workers
    error_message = "Give a whole number from 1."
  }
}

variable "worker_instance_types" {
  description = "Spot types, x86 and all of one size. More types make a shortage less likely."
  type        = list(string)
  default     = ["m6a.4xlarge", "m6i.4xlarge", "m7a.4xlarge", "m7i.4xlarge", "m5.4xlarge"]
}

variable "max_worker_nodes" {
  description = "The most spot nodes at once, which bounds the cost of an hour."
  type        = number
  default     = 8
}

variable "system_instance_type" {
  description = "The on-demand type for the operator, the scheduler and the runner."
  type        = string
  default     = "m6i.large"
}

variable "public_releases" {
  description = "Let anyone read latest.json and releases/ over https. You pay for the downloads."
  type        = bool
  default     = false
}

variable "delete_releases_on_destroy" {
  description = "Let `terraform destroy` delete a bucket that is not empty, with every release in it."
  type        = bool
  default     = false
}
